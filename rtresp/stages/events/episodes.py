"""Events that are runs of breaths: flow limitation, snore and mouth expiration."""

from dataclasses import dataclass

from rtresp.arrays import Floats
from rtresp.block import Block
from rtresp.dsp.inspiration import COLUMNS
from rtresp.messages import Kind
from rtresp.setup import Setup
from rtresp.stages.events.ledger import Ledger

PAUSE_S = 15.0
"""An episode does not outlive this long a time without breaths."""

# Through the mouth, the nose sees no expiration. Once the leak estimate has taken in the missing
# air, that is a shallow, level floor between the inspirations.
_SHALLOW = 0.55  # of the inspiratory peak
_LEVEL = 0.1


@dataclass
class Episode:
    """Opens after `opens_after` marked breaths in a row; closes after `closes_after` others."""

    kind: Kind
    opens_after: int
    closes_after: int
    marked: int = 0
    unmarked: int = 0
    onset: float = 0.0
    end: float = 0.0

    def take(self, ledger: Ledger, block: Block, row: int, t: float, ti: float, hit: bool) -> None:
        if hit:
            if not self.marked:
                self.onset = t
            self.marked, self.unmarked, self.end = self.marked + 1, 0, t + ti
            if self.marked == self.opens_after:
                ledger.open(block, row, self.kind, self.onset)
        elif self.marked:
            self.unmarked += 1
            if self.marked < self.opens_after or self.unmarked == self.closes_after:
                self.stop(ledger, block, row)

    def stop(self, ledger: Ledger, block: Block, row: int) -> None:
        if self.marked >= self.opens_after:
            ledger.close(block, row, self.kind, (self.onset, self.end))
        self.marked = self.unmarked = 0


def new_episodes() -> list[Episode]:
    """In the order of the bits of `marked_breaths`."""
    return [
        Episode("flow_limitation", opens_after=3, closes_after=2),
        Episode("snore", opens_after=3, closes_after=3),
        Episode("mouth_expiration", opens_after=4, closes_after=2),
    ]


def marked_breaths(breaths: Floats, setup: Setup) -> list[int]:
    """For each breath, a bit for each episode that it belongs in."""

    def column(name: str) -> Floats:
        return breaths[:, COLUMNS[name]]

    settings = setup.profile.events
    peak, trough = column("peak_flow"), column("expiratory_peak")
    no_expiration = (trough < _SHALLOW * peak) & (
        trough - column("expiratory_mean") < _LEVEL * peak
    )
    # Where there is a carrier it must agree: the palate closes the nose in expiration alone.
    nose_open = column("expiratory_ratio") < settings.obstruction_ratio**0.5 * column("ratio")
    is_limited = column("fl_index") >= settings.flow_limitation
    snores = column("vibration") >= settings.snore_cmh2o
    by_mouth = no_expiration & ~nose_open & setup.has_flow
    marks: list[int] = (is_limited + 2 * snores + 4 * by_mouth).tolist()
    return marks
