"""The log of a run, which is MCAP: writing it, reading it, and exporting it for other tools."""
