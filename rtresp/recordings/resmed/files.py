"""The sound files of a night, and the figures that its PLD files hold every 2 s."""

import logging
from datetime import date, datetime
from pathlib import Path

import numpy as np

from rtresp.arrays import Floats
from rtresp.errors import InputError
from rtresp.recordings.channels import plain, unit_factor
from rtresp.recordings.edf.container import EdfFile, Signal
from rtresp.recordings.files import Input, NamedError
from rtresp.recordings.resmed import cards
from rtresp.recordings.resmed.cards import CardNight

LEAK = "Leak.2s"
_S9_LABELS = {
    LEAK: ("Leak", "Leck", "Lekk", "Läck", "Fuite", "Fuga", "漏气"),
    "MaskPress.2s": ("Mask Pres",),
    "Press.2s": ("Therapy Pres",),
    "EprPress.2s": ("Exp Pres",),
    "RespRate.2s": ("RR", "AF", "FR"),
    "TidVol.2s": ("Vt", "VC"),
    "MinVent.2s": ("MV", "VM"),
    "Snore.2s": ("Snore",),
    "FlowLim.2s": ("FFL Index",),
}
"""How the S9's label for each signal begins. It follows the language that the machine is set to."""


class NoWaveformError(NamedError):
    """A night of which the card keeps only trends or events. Some machines erase old waveforms."""


def machine_signal(folder: str | Path, label: str) -> tuple[Floats, Floats]:
    """Times and values of a PLD signal, such as "RespRate.2s", on the night's time line."""
    origin, night = night_at(Path(folder))
    with origin.named_errors():
        found = trend(night, label, start_of(waveforms(origin, night)[0]))
        if found is None:
            raise InputError(f"no PLD file has a signal {label!r}")
    return found


def night_at(path: Path, day: date | str | None = None) -> tuple[Input, CardNight]:
    if not cards.is_card(path):
        return Input(path), cards.night_around(path)
    night = cards.one_night(path, day)
    return Input(night.path, is_folder=True), night


def trend(night: CardNight, label: str, start: datetime) -> tuple[Floats, Floats] | None:
    times: list[Floats] = []
    values: list[Floats] = []
    end = -np.inf
    for file in sound_files(night, "PLD"):
        try:
            with file.origin.named_errors():
                signal = _signal(file, label)
                read = file.values(file.read(0, file.records), signal)
        except InputError as error:
            leave_out(error)
            continue
        if label == LEAK:
            read *= unit_factor("leak", signal.unit) or 1.0
        t = after(start, file) + np.arange(len(read)) * (file.record_s / signal.samples)
        times.append(t[t > end])
        values.append(read[t > end])
        end = max(end, t[-1])
    return (np.concatenate(times), np.concatenate(values)) if times else None


def _signal(file: EdfFile, label: str) -> Signal:
    beginnings = tuple(map(plain, _S9_LABELS.get(label, ())))
    of_s9 = (each for each in file.signals if plain(each.label).startswith(beginnings))
    if (signal := file.find(label) or next(of_s9, None)) and signal.samples and file.record_s:
        return signal
    raise InputError(f"it has no signal {label!r}")


def waveforms(origin: Input, night: CardNight) -> list[EdfFile]:
    if files := sound_files(night, "BRP") if origin.is_folder else [EdfFile(origin)]:
        return files
    if not night.of_kind("BRP"):
        raise NoWaveformError(
            f"{origin.name}: the machine ran, but this night has no waveform (no BRP file)"
        )
    raise InputError("this night has no samples: its BRP files are empty or damaged")


def sound_files(night: CardNight, kind: str) -> list[EdfFile]:
    """The sound files of one kind that hold data, each once, by header time."""
    sessions: dict[tuple[datetime, bytes], EdfFile] = {}
    files = filter(None, map(_sound, night.of_kind(kind)))
    # A copy that was taken during the night is the shorter one.
    for file in sorted(files, key=lambda each: (-each.records, len(each.origin.name))):
        machine = file.origin.head[88:168]  # with its serial number
        if (kept := sessions.setdefault((start_of(file), machine), file)) is not file:
            file.origin.warn(f"it is a copy of {kept.origin.path.name}, and is left out")
    return sorted(sessions.values(), key=start_of)


def _sound(path: Path) -> EdfFile | None:
    try:
        origin = Input(path)
        with origin.named_errors():
            if not origin.head:
                raise InputError("it is empty")
            file = EdfFile(origin)
            if file.is_stub:
                return None
            if not file.records:
                raise InputError("it is cut short before its first record")
            if not file.start:
                raise InputError("it has no valid start time")
    except InputError as error:
        leave_out(error)
        return None
    return file


def leave_out(error: InputError) -> None:
    logging.getLogger("rtresp").warning("%s; the night is read without this file", error)


def start_of(file: EdfFile) -> datetime:
    if file.start is None:
        raise InputError(f"{file.origin.path.name} has no valid start time")
    return file.start


def after(start: datetime, file: EdfFile) -> float:
    return (start_of(file) - start.replace(tzinfo=None)).total_seconds()
