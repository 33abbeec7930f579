"""The errors that rtresp raises on purpose. Each message is one line that names the cause."""


class RtrespError(Exception):
    """A run failed. The command line exits with status 1."""


class InputError(RtrespError, ValueError):
    """Input or settings cannot be used. The command line exits with status 2."""
