import threading

import numpy as np
import pytest

from rtresp import InputError
from rtresp.recordings.files import Input
from rtresp.recordings.tables.read_ahead import read_ahead


@pytest.fixture
def origin(tmp_path):
    (tmp_path / "a.csv").touch()
    return Input(tmp_path / "a.csv")


def read(origin):
    """Blocks that hold their number, and whether the caller's thread made them."""
    for number in range(70):
        if number in (3, 40):
            origin.warn(f"at {number}")
        yield np.array([number, threading.current_thread() is threading.main_thread()])
    origin.warn("at 70")
    raise InputError("line 70")


def test_rows_warnings_and_the_error_come_in_their_turn(origin, caplog):
    blocks, warned = read_ahead(origin, read), []
    taken = [(next(blocks), warned.append(len(caplog.records)))[0] for _ in range(70)]
    with pytest.raises(InputError, match="line 70"):
        next(blocks)
    numbers, is_callers = np.transpose(taken)
    assert list(numbers) == list(range(70))
    assert (is_callers[0], is_callers[-1]) == (True, False)
    assert warned == [0] * 3 + [1] * 37 + [2] * 30
    assert [record.thread for record in caplog.records] == [threading.get_ident()] * 3


def test_a_warning_beyond_where_a_reader_stopped_is_kept_for_the_next_pass(origin, caplog):
    for reach, warnings in (39, 1), (41, 2):
        blocks = read_ahead(origin, read)
        for _ in range(reach):
            next(blocks)
        blocks.close()
        assert len(caplog.records) == warnings
