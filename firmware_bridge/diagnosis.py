"""Says what to try when a port opens but yields no samples."""

from firmware_bridge.packets import VERSION, BoardHeartbeat, Hello, PacketDecoder, Samples
from rtresp.recordings import ReadOptions
from rtresp.recordings.serial_text.decoder import TextDecoder

_PRINTABLE = bytes(range(32, 127)) + b"\t\r\n"
_LONGEST_BANNER = 2048  # bytes


def may_be_starting(heard: bytes) -> bool:
    """Whether `heard` is silence or a short banner, which samples may yet follow."""
    lines = TextDecoder()
    lines.feed(heard)
    return len(heard) <= _LONGEST_BANNER and is_readable(heard) and not lines.layout


def diagnose(heard: bytes, protocol: str, baud: int, options: ReadOptions) -> str:
    """What is wrong with a board that sent `heard`, to follow the name of its port."""
    if not heard:
        return "sends nothing; check the port, the wiring, --baud and that the sketch is running"
    frames, lines = PacketDecoder(), TextDecoder(options)
    is_binary = any(isinstance(p, Hello | Samples | BoardHeartbeat) for p in frames.feed(heard))
    lines.feed(heard)
    if (version := frames.foreign_version) is not None:
        return f"speaks version {version} of the binary protocol, not {VERSION}; update one end"
    if is_binary and protocol == "text":
        return "speaks the binary protocol; try --protocol binary"
    if is_binary:
        return "sends frames but no hello; check the wire to its RX pin, and that the sketch reads"
    if protocol == "binary" and (lines.layout or lines.problem):
        return "sends lines of text; try --protocol text --rate HZ"
    if lines.problem:
        return f"sends lines of values, but {lines.problem}"
    if lines.layout or (lines.is_learning and is_readable(heard)):
        return "sends too few lines; check --rate"
    if not is_readable(heard):
        return (
            f"sends nothing readable at {baud} baud; give --baud the sketch's baud rate, "
            "such as 9600, 115200 or 500000"
        )
    shown = max(heard.splitlines()[-3:], key=len)[:60].decode("ascii", "replace")
    return (
        f"sends text but no samples, such as {shown!r}; "
        "--protocol text reads lines like pressure:8.02,flow:0.310"
    )


def is_readable(heard: bytes) -> bool:
    """NULs may pad good lines, but a wrong baud rate can give nothing else."""
    sent = heard.replace(b"\0", b"") if b"\n" in heard else heard
    return len(sent.translate(None, _PRINTABLE)) <= len(sent) / 10
