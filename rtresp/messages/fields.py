"""Turns a message into the plain fields that travel on the bus, and back."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from rtresp.errors import InputError
from rtresp.messages.signals import Samples
from rtresp.messages.topics import ADDED_FIELDS, STAGE_TOPICS, TOPICS, ForeignMessage, Message

_FIELD_NAMES: dict[type, tuple[str, ...]] = {}


def _field_names(kind: type) -> tuple[str, ...]:
    if kind not in _FIELD_NAMES:
        _FIELD_NAMES[kind] = tuple(each.name for each in fields(kind))
    return _FIELD_NAMES[kind]


def to_fields(message: Message) -> dict[str, Any]:
    """The message as the map that travels on the bus, without its topic."""
    if isinstance(message, Samples):
        return {"t": message.t, "rate": message.rate, **message.channels}
    if isinstance(message, ForeignMessage):
        return {name: value for name, value in vars(message).items() if name != "topic"}
    return {name: getattr(message, name) for name in _field_names(type(message))}


def from_fields(topic: str, values: Mapping[str, Any], *, foreign: bool = False) -> Message:
    """Rebuild a message. Fields that this version does not know are passed over.

    With `foreign`, a topic that is not known here gives a `ForeignMessage`.
    """
    if not (kind := TOPICS.get(topic) or STAGE_TOPICS.get(topic)):
        if not foreign or "t" not in values:
            raise InputError(f"unknown topic {topic!r}; choose from {', '.join(TOPICS)}")
        own = {k: v for k, v in values.items() if isinstance(k, str) and k not in ADDED_FIELDS}
        return ForeignMessage(topic=topic, **own)
    if kind is Samples:
        arrays = {name: value for name, value in values.items() if isinstance(value, list)}
        values = {**values, "channels": arrays}
    try:
        return kind(**{name: values[name] for name in _field_names(kind) if name in values})
    except TypeError as error:
        raise InputError(f"incomplete {topic} message: {error}") from None


def native(value: Any) -> Any:
    """A numpy scalar or array as Python's own types, which msgpack and json insist on."""
    if not hasattr(value, "tolist"):
        raise TypeError(f"cannot send a {type(value).__name__}")
    return value.tolist()
