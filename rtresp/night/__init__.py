"""The one record of a night, from which every view of a finished night takes its figures."""

from rtresp.night.keeper import Keeper
from rtresp.night.record import Comparison, NightRecord

__all__ = ["Comparison", "Keeper", "NightRecord"]
