"""Real-time respiratory event detection for CPAP with forced oscillation."""

from typing import TYPE_CHECKING

from rtresp.lazy import lazy_getattr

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
__getattr__ = lazy_getattr(__name__, _HOMES)
