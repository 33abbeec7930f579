"""Sets each inspiration against oesophageal pressure (Pes): effort and true flow limitation.

The method is that of chapters V and VI of Morgenstern's thesis, with these departures:

- Pes goes through the airflow's own low-pass, so that both axes of the curve are smoothed alike.
  The thesis runs moving averages forwards and backwards: 1 Hz for Pes and 2.9 Hz for flow.
- The baseline is the median Pes at the end of the last 13 expirations, for its sliding 50 s.
- A swallow, a cough or a dead sensor is recognised breath by breath. The thesis drops a breath
  that finds no pair, and tests its sensor before the night.
- The delay of Pes is tracked over many breaths. The thesis centres each inspiration on the nearest
  nadir. That follows a change at once, but recoil makes the nadir late even when the sensor is not.
- The drive is mask pressure less Pes, where the thesis has no mask. Without a `pressure` channel,
  the mask's is taken as constant.
- The lungs' recoil and the heartbeat are subtracted. The thesis leaves the first in, and the
  second to its filter.
- The curve runs up to peak pressure, and keeps only the points where pressure is at a new high.
  The low-pass filter's overshoot leaves a small hook at the end of a plateau.
"""

from rtresp.stages.effort.breath_fields import effort_fields
from rtresp.stages.effort.stage import Effort

__all__ = ["Effort", "effort_fields"]
