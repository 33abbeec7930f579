"""The bus: one engine publishes, any number of programs listen. See docs/bus.md."""

from rtresp.bus.notices import Lost, Notice, Restart, Stale
from rtresp.bus.publisher import Publisher
from rtresp.bus.sockets import DEFAULT_ENDPOINT
from rtresp.bus.subscriber import Subscriber

__all__ = ["DEFAULT_ENDPOINT", "Lost", "Notice", "Publisher", "Restart", "Stale", "Subscriber"]
