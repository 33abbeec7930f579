"""Real-time respiratory event detection for CPAP with forced oscillation."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rtresp.bus import Subscriber as Subscriber
    from rtresp.engine import Engine as Engine
    from rtresp.errors import InputError as InputError
    from rtresp.profile import Profile as Profile
    from rtresp.profile import load_profile as load_profile

__version__ = "0.1.0"

# Imported on first use, so that a subscriber does not pay for scipy and numba.
_HOMES = {
    "Engine": "rtresp.engine",
    "InputError": "rtresp.errors",
    "Profile": "rtresp.profile",
    "Subscriber": "rtresp.bus",
    "load_profile": "rtresp.profile",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
