"""The released name of `rtresp.analysis.examples`. It is looked up only when it is used."""

from rtresp.support.lazy import lazy_names

__getattr__, __dir__ = lazy_names(__name__, {"examples": "rtresp.analysis.examples"})
