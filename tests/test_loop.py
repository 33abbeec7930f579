from types import SimpleNamespace

import pytest

from rtresp.bus.wire import Order
from rtresp.control import Therapy
from rtresp.control.remote import RemoteTherapy
from rtresp.errors import InputError
from rtresp.live.loop import Loop
from rtresp.messages import Status
from rtresp.profile import Control


class Answering(RemoteTherapy):
    """Its controller answers the newest status published, but only if it is waited for."""

    def __init__(self):
        super().__init__(Control())
        self.published = []

    def wait_for_controller(self, give_up):
        pytest.fail("a live source must not wait for a controller to appear")

    def wait_for_answer(self):
        assert self.order(b"one", Order("s", self.published[-1].t, 6.0, "more")) is None


@pytest.mark.parametrize(
    ("buffered", "expected"), [(True, [4, 4.5, 5, 5.5, 6, 6, 6]), (False, [4] * 7)]
)
def test_a_backlog_waits_for_each_answer_only_if_the_source_is_buffered(buffered, expected):
    applied, therapy = [], Answering()
    source = SimpleNamespace(live=True, buffered=buffered, set_pressure=applied.append)
    backlog = [Status(float(t), leak=0.0, pressure=4.0, usable=True) for t in range(1, 7)]
    for messages in Loop(source, therapy).around([backlog], give_up=lambda: False):
        therapy.published += [each for each in messages if isinstance(each, Status)]
    assert applied == expected
    assert [each.t for each in therapy.published] == [each.t for each in backlog]


@pytest.mark.parametrize("name", ["set_presure", "setPressure", "set_pressures"])
def test_a_misspelt_set_pressure_is_refused(name):
    with pytest.raises(InputError, match=f"has {name}, so nothing would steer it"):
        Loop(SimpleNamespace(**{name: print}), Therapy(Control()))


def test_a_source_that_cannot_be_steered_is_said_to_leave_the_loop_open(caplog):
    Loop(SimpleNamespace(get_pressure=print, set_rate=print), Therapy(Control()))
    assert "the loop is open" in caplog.text
