"""A simulated patient behind a serial port, as a transducer board would present one."""

from simulators.board.board import Board
from simulators.board.port import Port, serve
from simulators.board.settings import BoardSettings

__all__ = ["Board", "BoardSettings", "Port", "serve"]
