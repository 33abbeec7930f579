import io
import threading

import numpy as np
import pytest

from rtresp.profile import Profile, load_profile
from rtresp.rig.checkup import Checkup
from rtresp.setup import Setup
from rtresp.source.abilities import RigState
from simulators import load_scenario
from simulators.board import Board, BoardSettings, Port, serve

RATE = 100
BREATH = np.concatenate(
    [k * np.sin(np.pi * np.arange(n) / n) for k, n in [(0.6, 160), (-0.4, 240)]]
)


class Bench:
    """A rig, and a user who does as told unless `is_left_on`."""

    rate, channels = RATE, ("pressure", "flow")
    gains, offsets, noises = (1, 1), (0.3, -0.02), (0.004, 0.004)
    hz, cmh2o, most, breathing, lost, real_rate = (5, 20), 4, 20, 1, 0, RATE
    is_left_on = False

    def __init__(self, **changes):
        vars(self).update(changes)
        self.commands, self.n, self.is_on = [], 0, self.is_left_on
        self.random = np.random.default_rng(0)

    def ask(self, text):
        self.is_on |= "Switch on" in text

    def chunks(self, size):
        while True:
            n, self.n = np.arange(self.n, self.n + size), self.n + size
            pump = sum((0.25 * np.sin(2 * np.pi * hz * n / RATE) for hz in self.hz), 0 * n)
            true = np.array([self.cmh2o + pump, self.breathing * BREATH[n % 400] + pump / 5])
            true = true.T * self.is_on + self.random.normal(0, self.noises, (size, 2))
            true[self.random.random(size) < self.lost] = np.nan
            yield dict(zip(self.channels, (true * self.gains + self.offsets).T, strict=True))

    def set_pressure(self, cmh2o):
        self.commands.append(cmh2o)
        self.cmh2o = min(cmh2o, self.most)

    def rig_state(self):
        commanded = self.commands[-1] if self.commands else None
        return RigState(commanded, None, None, self.real_rate, self.real_rate != RATE)


def checked(bench, *assignments):
    checkup = Checkup(
        bench, Setup(Profile().assigned(assignments), RATE, bench.channels), bench.ask
    )
    checkup.measure()
    return checkup


def failures(checkup):
    return {each.name: each.remedy for each in checkup.findings if each.outcome == "FAIL"}


def test_a_sound_rig_passes_everything_and_is_commanded_nothing():
    checkup = checked(bench := Bench(hz=(8, 17.5)))
    assert [each.outcome for each in checkup.findings] == ["pass"] * 11
    assert checkup.corrections == {
        "pressure.offset": pytest.approx(0.3, abs=0.001),
        "flow.offset": pytest.approx(-0.02, abs=0.001),
        "oscillometry.carriers_hz": [8, 17.5],
    }
    assert bench.commands == []


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"gains": (1, -1)}, {"flow sign": "flow.sign = -1"}),
        ({"gains": (-1, 1)}, {"pressure sign": "pressure.sign = -1"}),
        ({"gains": (-1, -1)}, {"pressure sign": "= -1", "flow sign": "= -1"}),
        ({"gains": (-1, 1), "cmh2o": 0}, {"pressure sign": "= -1"}),
        ({"gains": (1, -1), "hz": ()}, {"flow sign": "= -1", "carriers": "--fot none"}),
        ({"gains": (1, 60)}, {"flow units": "flow.scale=0.016667"}),
        ({"gains": (98, 1)}, {"pressure units": "in Pa"}),
        ({"offsets": (3, 0)}, {"pressure offset": "--set pressure.offset="}),
        ({"noises": (0.2, 0.004)}, {"pressure noise": "ground"}),
        ({"breathing": 0}, {"flow units": "breath"}),
        ({"lost": 0.01}, {"loss": "cable"}),
        ({"real_rate": 75}, {"rate": "timer"}),
        (
            {"is_left_on": True},
            {"pressure offset": "switch off", "flow offset": "still", "pressure noise": "pump"},
        ),
    ],
)
def test_a_mistake_fails_its_own_check_with_a_remedy(changes, expected):
    found = failures(checked(Bench(**changes)))
    assert found.keys() == expected.keys()
    assert all(expected[name] in found[name] for name in found)


def test_the_corrections_mend_the_rig():
    corrections = checked(Bench(gains=(-1, -1))).corrections
    signs = [f"{key}={value}" for key, value in corrections.items() if "carriers" not in key]
    assert failures(checked(Bench(gains=(-1, -1)), *signs)) == {}


def test_a_pump_that_is_off_its_stated_frequency_fails():
    assert list(failures(checked(Bench(hz=(5, 23)), "oscillometry.carriers_hz=5,20"))) == [
        "carriers"
    ]


@pytest.mark.parametrize(
    ("changes", "outcome"), [({}, "pass"), ({"most": 6}, "FAIL"), ({"gains": (98, 1)}, "skip")]
)
def test_a_pressure_is_tried_only_with_a_sound_sensor(changes, outcome):
    checkup = checked(bench := Bench(**changes))
    checkup.try_pressure(9)
    assert checkup.findings[-1][:2] == ("blower", outcome)
    assert set(bench.commands) == (set() if outcome == "skip" else {4, 9})


@pytest.mark.parametrize("protocol", ["binary", "text"])
def test_the_command_on_the_virtual_board(rtresp, tmp_path, monkeypatch, protocol):
    monkeypatch.setattr("firmware_bridge.pace._WINDOW_S", 0.2)
    monkeypatch.setattr("sys.stdin", io.StringIO())
    settings = BoardSettings(still_s=45, millis=True)
    board, done = Board(load_scenario("scripted"), protocol, settings), threading.Event()
    with Port() as port:
        options = {"speed": 20, "give_up": done.is_set}
        server = threading.Thread(target=serve, args=(board, port), kwargs=options)
        server.start()
        try:
            monkeypatch.setattr("rtresp.rig.checkup._WAIT_FOR_BREATH_S", 60)
            flags = ["-o", tmp_path / "rig.toml", *["--rate=200"] * (protocol == "text")]
            status, out, _ = rtresp("check", f"serial:{port.path}", *flags)
        finally:
            done.set()
            server.join()
    assert f"Found the {protocol} protocol" in out
    # Being sped up, it is rightly failed for its rate.
    assert (status, [line.split()[1] for line in out.splitlines() if "FAIL" in line]) == (
        1,
        ["rate"],
    )
    profile = load_profile(tmp_path / "rig.toml")
    assert 0 < abs(profile.pressure.offset) < 0.01
    assert profile.rate_hz == (200 if protocol == "text" else None)
    assert board.blower.watchdog.name == "WAITING"  # it was never given a pressure


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("night.csv", "is for a port"),
        ("serial:absent -o taken", "--force"),
        ("serial:absent --pressure 30", "--pressure must be"),
        ("serial:absent", "no such port"),
    ],
)
def test_wrong_usage_is_refused(rtresp, tmp_path, monkeypatch, arguments, complaint):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()
    status, _, err = rtresp("check", *arguments.split())
    assert (status, complaint in err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
