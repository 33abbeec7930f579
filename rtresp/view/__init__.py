"""Pages for a browser: the night report and the live monitor. They need the `view` extra."""
