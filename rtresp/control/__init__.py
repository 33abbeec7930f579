"""Pressure control: a policy proposes, and the limiter decides. Imports no numpy."""

from rtresp.control.auto import AutoPap
from rtresp.control.limiter import Command, Limiter
from rtresp.control.policy import Controller, Policy, Proposal
from rtresp.control.therapy import Therapy

__all__ = ["AutoPap", "Command", "Controller", "Limiter", "Policy", "Proposal", "Therapy"]
