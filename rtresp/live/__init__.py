"""Runs a source through the stages: called in turn, or linked by ZeroMQ as threads or processes."""

from rtresp.control.therapy import Targets
from rtresp.live.runner import Runner, Transport, prepare

__all__ = ["Runner", "Targets", "Transport", "prepare"]
