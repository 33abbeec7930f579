"""Policies against simulated patients on every rig, scored by the simulator's truth."""
