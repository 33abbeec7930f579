"""EDF, EDF+ and BDF: the container, a recording read from it, and one written to it."""
