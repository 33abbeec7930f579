"""The text protocol's two directions. A saved capture goes through the same decoder."""

from rtresp.recordings.tables.serial_decoder import TextDecoder

__all__ = ["TextDecoder", "set_line"]


def set_line(cmh2o: float) -> bytes:
    return b"set:%.2f\n" % cmh2o
