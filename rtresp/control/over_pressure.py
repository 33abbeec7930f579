"""When a measured pressure is too high, and how long the safe pressure then holds."""

import math

from rtresp.faults import OVER_PRESSURE
from rtresp.messages import Status
from rtresp.profile import Control

_MARGIN_CMH2O = 5.0  # above the highest target, which is 25 at most
_STATUSES_IN_A_ROW = 3  # a cough is over in less than a second
_FIRST_HOLD_S = 60.0


def over_pressure_cmh2o(limits: Control) -> float:
    return limits.max_cmh2o + _MARGIN_CMH2O


class OverPressure:
    """Each new over-pressure doubles the hold, since the return to therapy may be its cause."""

    def __init__(self, limits: Control) -> None:
        self.limit_cmh2o = over_pressure_cmh2o(limits)
        """For `Status.pressure`. If it is infinite, only a status that names the fault counts."""
        self.holds_until = 0.0
        """Stream time."""
        self._hold_s = _FIRST_HOLD_S / 2
        self._high_at, self._highs = -math.inf, 0

    def judge(self, status: Status) -> bool:
        """Whether a hold begins. The status gains the fault's name if it was found here."""
        if (status.pressure or 0.0) > self.limit_cmh2o:
            self._highs = self._highs + 1 if status.t - self._high_at <= 1 else 1
            self._high_at = status.t
            if self._highs >= _STATUSES_IN_A_ROW and OVER_PRESSURE.name not in status.faults:
                status.faults = [*status.faults, OVER_PRESSURE.name]
        if OVER_PRESSURE.name not in status.faults:
            return False
        if is_new := status.t >= self.holds_until:
            self._hold_s *= 2
        self.holds_until = status.t + self._hold_s
        return is_new
