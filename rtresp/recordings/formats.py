"""Tells the formats apart by their content, and opens each with its reader."""

from pathlib import Path

from rtresp.errors import InputError
from rtresp.recordings import foreign, resmed
from rtresp.recordings.edf.container import EdfFile, is_edf
from rtresp.recordings.edf.reader import open_edf
from rtresp.recordings.files import Input
from rtresp.recordings.logs import folder
from rtresp.recordings.logs.log_file import is_log
from rtresp.recordings.logs.reader import Log
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.recording import Recording
from rtresp.recordings.resmed import cards
from rtresp.recordings.tables.npy import open_npy
from rtresp.recordings.tables.reader import open_table


def open_recording(path: str | Path, options: ReadOptions | None = None) -> Recording:
    """Open a file, a night of a ResMed card or of a folder of logs, or "-" for standard input."""
    options = options or ReadOptions()
    if folder.is_log_folder(Path(path)):
        return _as_logged(folder.open_night(Path(path), options.night), options)
    if options.night or cards.is_card(Path(path)):
        return resmed.open_night(Path(path), options)
    origin = Input(path)
    with origin.named_errors():
        if not origin.head:
            raise InputError("it is empty")
        foreign.refuse(origin)
        if is_log(origin.head):
            return _as_logged(Log(origin).recording(), options)
        if origin.head.startswith(b"\x93NUMPY"):
            return open_npy(origin, options)
        if not is_edf(origin.head):
            return open_table(origin, options)
        file = EdfFile(origin)
        if file.find("Flow.40ms") or cards.file_kind(origin.path) == "BRP":
            return resmed.open_session(file, options)
        if cards.file_kind(origin.path) or file.find("MaskOn"):
            raise InputError("this ResMed file has no waveforms; give its folder or a BRP file")
        return open_edf(file, options)


def _as_logged(recording: Recording, options: ReadOptions) -> Recording:
    if options.channels or options.units:
        raise InputError("a log has its own channels and units; rescale with --set")
    if options.rate and options.rate != (rate := recording.rate):
        recording.origin.warn(f"--rate is ignored, as the log gives its own ({rate:g} Hz)")
    return recording
