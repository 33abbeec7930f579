"""Sets each inspiration against oesophageal pressure (Pes): effort and true flow limitation."""

from rtresp.stages.effort.breath_fields import effort_fields
from rtresp.stages.effort.stage import Effort

__all__ = ["Effort", "effort_fields"]
