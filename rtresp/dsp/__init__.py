"""Compiled signal-processing kernels that the stages share."""
