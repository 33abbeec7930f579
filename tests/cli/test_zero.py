import numpy as np
import pytest

from rtresp.cli import main
from rtresp.profile import load_profile

T = np.arange(1000) / 200


def zero(folder, pressure, flow, *options):
    noise = np.random.default_rng(0).normal(0, 0.005, (2, len(T)))
    table = np.column_stack([T, pressure + noise[0], flow + noise[1]])
    header = "time (s),pressure (cmH2O),flow (L/s)"
    np.savetxt(folder / "rest.csv", table, delimiter=",", header=header, comments="")
    with pytest.raises(SystemExit) as ended:
        main(["zero", str(folder / "rest.csv"), "-o", str(folder / "rig.toml"), *options])
    return ended.value.code


def test_the_profile_holds_the_offsets_and_the_settings_given(tmp_path):
    assert zero(tmp_path, 0.3, -0.02, "--profile", "orifice", "--set", "flow.sign=-1") == 0
    profile = load_profile(tmp_path / "rig.toml")
    assert (profile.pressure.offset, profile.flow.offset) == pytest.approx((0.3, -0.02), abs=1e-3)
    assert (profile.flow.square_root, profile.flow.sign) == (True, -1)
    assert zero(tmp_path, 0, 0) == 2
    assert load_profile(tmp_path / "rig.toml") == profile


@pytest.mark.parametrize(
    ("pressure", "flow", "options"),
    [
        (0, 0.3 * np.sin(1.5 * T), []),
        (0, 0.3 * np.sin(1.5 * T), ["--profile", "cannula"]),
        (4, 0, []),
        (0, 0.18, []),
        (0.5 * np.sin(2 * np.pi * 20 * T), 0, []),
    ],
    ids=["breathing", "breathing in no unit", "blower", "vent", "pump"],
)
def test_a_rig_that_is_not_at_rest_is_refused(tmp_path, capsys, pressure, flow, options):
    assert zero(tmp_path, pressure, flow, *options) == 2
    assert "not at rest" in capsys.readouterr().err
    assert not (tmp_path / "rig.toml").exists()
