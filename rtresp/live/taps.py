"""Copies each command that reaches a therapy into a log, with the answer that it got."""

from typing import TYPE_CHECKING

from rtresp.bus.wire import Order
from rtresp.control import Therapy
from rtresp.control.limiter import Command
from rtresp.control.remote import RemoteTherapy

if TYPE_CHECKING:
    from rtresp.recordings.recorder import Recorder


def tap_commands(therapy: Therapy, recorder: "Recorder") -> None:
    if isinstance(therapy, RemoteTherapy):  # a second controller's orders never reach `submit`
        take_order = therapy.order

        def order(sender: bytes, order: Order) -> str | None:
            refusal = take_order(sender, order)
            name = sender.decode("ascii", "backslashreplace")
            recorder.add_command(order.t, order.target, order.reason, name, refusal)
            return refusal

        therapy.order = order  # type: ignore[method-assign]
    else:
        take_command = therapy.submit

        def submit(command: Command) -> str | None:
            refusal = take_command(command)
            recorder.add_command(command.t, command.target, command.reason, "inside", refusal)
            return refusal

        therapy.submit = submit  # type: ignore[method-assign]
