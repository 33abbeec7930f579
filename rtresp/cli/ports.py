"""`rtresp ports`: list the serial ports."""

import sys


def ports() -> None:
    """List this machine's serial ports, as `run` takes them."""
    from firmware_bridge.port import find_ports

    found = find_ports()
    width = max(map(len, found), default=0)
    for name, description in found.items():
        print(f"serial:{name:{width}}  {description}".rstrip())
    if not found:
        print("No serial port found. Check the cable: some carry only power.", file=sys.stderr)
