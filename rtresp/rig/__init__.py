"""Bench work on a rig: measuring its offsets and the constants of its tubing."""
