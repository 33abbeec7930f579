"""A stage of your own: how much air goes in, told every so often on a topic of its own.

rtresp replay sim:severe --stage examples/ventilation.py:Ventilation --jsonl --topics ventilation
"""

from dataclasses import dataclass

import numpy as np

from rtresp import Settings, StageMessage, setting
from rtresp.block import TICK_HZ, Block
from rtresp.setup import Setup


@dataclass(frozen=True)
class VentilationSettings(Settings):
    window_s: int = setting(30, "Seconds that each message covers", 1, 600)


@dataclass(frozen=True)
class Ventilated(StageMessage):
    topic = "ventilation"
    t: float
    """The end of the window."""
    litres_per_min: float


class Ventilation:
    after = "airflow"
    settings = VentilationSettings  # so that --set ventilation.window_s=10 works
    sends = (Ventilated,)

    def __init__(self, setup: Setup) -> None:
        self._window_s = setup.profile.ventilation.window_s
        self._litres = 0.0

    def process(self, block: Block) -> None:
        inflows = np.nan_to_num(block.airflow).clip(min=0).mean(axis=1)
        for row, inflow in enumerate(inflows):  # a row is a tick, a tenth of a second
            self._litres += inflow / TICK_HZ
            ticks = block.first_tick + row + 1
            if ticks % (self._window_s * TICK_HZ) == 0:
                message = Ventilated(ticks / TICK_HZ, self._litres * 60 / self._window_s)
                block.found.append((row, message))
                self._litres = 0.0
