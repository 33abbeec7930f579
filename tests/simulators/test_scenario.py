import pytest

from rtresp.errors import InputError
from simulators import load_scenario


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 2", "has version 2"),
        ("rig.leek = 1", "did you mean leak"),
        ("rate_hz = 25", "under half of rate_hz"),
        ("events = [{kind = 'apnea'}]", "event 1: cause must be one of obstructive"),
        ("events = [{kind = 'leak', cause = 'central'}]", "leak has no cause"),
        ("events = [{kind = 'leak'}, {kind = 'sneeze'}]", "event 2: kind must be one of"),
        ("events = [{t = 5}]", "event 1: kind is missing"),
        ("events = [3]", "events must be a table"),
        ("[events]\nkind = 'leak'", "events must be a table"),
        ("rig.sensors = 'pressure'\nrig.oscillation.carriers_hz = []", "needs a carrier"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_scenario(tmp_path / "bad.toml")


def test_an_unknown_name_lists_the_built_in_scenarios():
    with pytest.raises(InputError, match=r"one of .*scripted"):
        load_scenario("nightmare")


def test_a_scenario_with_events_is_written_and_read_back(tmp_path):
    scenario = load_scenario("scripted")
    (tmp_path / "copy.toml").write_text(scenario.to_toml())
    assert len(scenario.events) > 5
    assert load_scenario(tmp_path / "copy.toml") == scenario
