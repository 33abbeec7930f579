"""Every message type, and the table of topics.

Times are seconds from the first sample of the stream. `t` is the time of the thing described, with
filter delay removed; `detected_at` is the time of the newest sample that the decision needed.
A missing number is None, which is null on the bus, and never NaN.
"""

from rtresp.messages.breaths import ERRATIC, EVEN, Airway, Breath, Mechanics, Shape
from rtresp.messages.events import (
    CAUSES,
    KINDS,
    LOSS_REASONS,
    UNUSABLE_KINDS,
    Cause,
    Event,
    Evidence,
    Kind,
    LossReason,
)
from rtresp.messages.fields import from_fields, native, to_fields
from rtresp.messages.signals import ChangePoint, Impedance, Samples
from rtresp.messages.summary import NOT_WORKED_OUT, CarrierFigures, Summary
from rtresp.messages.therapy import MAX_NOTE, Action, Intervention, Pressure, Status, WatchdogState
from rtresp.messages.topics import (
    ADDED_FIELDS,
    DEFAULT_TOPICS,
    DENSE_TOPICS,
    EVERY_STAGE,
    REPLAY_TOPICS,
    STAGE_TOPICS,
    TOPICS,
    ForeignMessage,
    Message,
    StageMessage,
    check_topics,
)

__all__ = [
    "ADDED_FIELDS",
    "CAUSES",
    "DEFAULT_TOPICS",
    "DENSE_TOPICS",
    "ERRATIC",
    "EVEN",
    "EVERY_STAGE",
    "KINDS",
    "LOSS_REASONS",
    "MAX_NOTE",
    "NOT_WORKED_OUT",
    "REPLAY_TOPICS",
    "STAGE_TOPICS",
    "TOPICS",
    "UNUSABLE_KINDS",
    "Action",
    "Airway",
    "Breath",
    "CarrierFigures",
    "Cause",
    "ChangePoint",
    "Event",
    "Evidence",
    "ForeignMessage",
    "Impedance",
    "Intervention",
    "Kind",
    "LossReason",
    "Mechanics",
    "Message",
    "Pressure",
    "Samples",
    "Shape",
    "StageMessage",
    "Status",
    "Summary",
    "WatchdogState",
    "check_topics",
    "from_fields",
    "native",
    "to_fields",
]
