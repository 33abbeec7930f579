"""Input impedance of the airway at any frequency, after Reisch and others (1999)."""

from simulators.acoustics.airway import airway_impedance, nose_impedance
from simulators.acoustics.walls import Walls

__all__ = ["Walls", "airway_impedance", "nose_impedance"]
