"""The soak's judge passes a sound night, and fails it once it has been tampered with."""

from copy import copy
from dataclasses import replace

import pytest

from bench import soak


@pytest.fixture(scope="module")
def night():
    return soak.run("binary", hours=0.15, seed=1)


def broken(night, **changes):
    return list(soak.failures("binary", replace(night, **changes)))


def test_a_sound_night_passes(night):
    assert broken(night) == []


@pytest.mark.parametrize("kind", ["apnea", "hypopnea"])
def test_one_deleted_event_fails_it(night, kind):
    first = next(event for event in night.events if event.kind == kind)
    others = [event for event in night.events if event is not first]
    assert broken(night, events=others) == ["an event was missed"]


@pytest.mark.parametrize(("kind", "t"), [("apnea", 50), ("narrowing", 50), ("narrowing", 335)])
def test_an_event_in_quiet_breathing_or_a_narrowing_in_a_central_apnea_fails_it(night, kind, t):
    extra = replace(night.events[0], kind=kind, t=t, duration=10)
    assert broken(night, events=[*night.events, extra]) == ["an event was invented"]


@pytest.mark.parametrize(
    ("arm", "damaged_at", "duration", "is_excused"),
    [
        ("text", 50, 1, True),
        ("text", 60, 1, False),
        ("text", 50, 5, False),
        ("binary", 50, 1, False),
    ],
)
def test_only_a_brief_narrowing_on_damaged_text_is_excused(
    night, arm, damaged_at, duration, is_excused
):
    port = copy(night.port)
    port.damaged_at = [damaged_at]
    extra = replace(night.events[0], kind="narrowing", t=50, duration=duration)
    failures = soak.failures(arm, replace(night, port=port, events=[*night.events, extra]))
    assert ("an event was invented" not in failures) == is_excused


@pytest.mark.parametrize(("last", "is_sound"), [(9.9, True), (10, False)])
def test_a_fall_passes_only_if_a_target_asked_for_it_even_at_the_end_of_a_backlog(
    night, last, is_sound
):
    board = copy(night.board)
    board.pressures = [(0, 4), (10, 10), (22.5, 9.9)]
    targets = [(19, 10), (20, 10), (22.5, 10), (22.5, last)]
    expected = [] if is_sound else ["the pressure fell with the link whole"]
    assert broken(night, board=board, targets=targets) == expected
