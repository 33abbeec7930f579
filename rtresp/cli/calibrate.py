"""`rtresp calibrate`: a profile for sensors at the device, from two bench tests."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rtresp.cli import options
from rtresp.errors import InputError

if TYPE_CHECKING:
    from rtresp.arrays import Floats
    from rtresp.recordings import ReadOptions
    from rtresp.rig.calibration import PortFit, SyringeFit


def calibrate(
    syringe: Annotated[
        Path, Option(metavar="FILE", help="Pressure as a syringe fills the closed tubing.")
    ],
    occluded: Annotated[
        list[Path],
        Option(metavar="FILE", help="Pressure and flow with the mask sealed. Repeatable."),
    ],
    volume_ml: Annotated[float, Option(metavar="ML", help="Of one stroke of the syringe.")] = 5.0,
    tube_length_cm: Annotated[float, Option(metavar="CM", help="Length of the tubing.")] = 175.0,
    tube_diameter_cm: Annotated[float, Option(metavar="CM", help="Its inner diameter.")] = 2.0,
    tube_resistance: Annotated[
        float | None, Option(metavar="R", help="In cmH2O·s/L; by default from its size.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="TOML", help="By default standard output.")
    ] = None,
    force: options.Force = False,
    rate: options.Rate = None,
    channels: options.Channels = None,
    units: options.Units = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Make a profile for sensors at the device from a syringe test and an occluded-mask test."""
    from rtresp.profile import PROFILE_VERSION, Circuit
    from rtresp.recordings import ReadOptions
    from rtresp.rig import calibration

    _check_range("--volume-ml", volume_ml, 0.1, 100)
    _check_range("--tube-length-cm", tube_length_cm, 10, 1000)
    _check_range("--tube-diameter-cm", tube_diameter_cm, 0.8, 5)
    if tube_resistance is None:
        tube_resistance = calibration.tube_resistance(tube_length_cm, tube_diameter_cm)
    _check_range("--tube-resistance", tube_resistance, 0, 20)

    reading = ReadOptions(
        rate=rate,
        channels=options.parse_pairs("--channel", channels),
        units=options.parse_pairs("--unit", units),
        encoding=encoding,
        decimal=decimal,
    )
    (pressure,), syringe_rate = _read(syringe, reading, "pressure")
    tubing = calibration.fit_syringe(pressure, syringe_rate, volume_ml / 1000)
    tests = (_read(path, reading, "pressure", "flow") for path in occluded)
    port = calibration.fit_port([(p, flow, hz) for (p, flow), hz in tests], tube_resistance)
    try:
        circuit = Circuit(
            compliance=tubing.compliance,
            resistance=tube_resistance,
            inertance=calibration.tube_inertance(tube_length_cm, tube_diameter_cm),
            port_k1=port.k1,
            port_k2=port.k2,
        )
    except InputError as error:
        raise InputError(f"the tests give no plausible circuit: {error}") from None

    quality = _quality(tubing, port)
    lines = [f"# {line}" for line in quality]
    lines += [f"version = {PROFILE_VERSION}", 'sensors = "device"', "", "[circuit]"]
    lines += [f"{key} = {value:.4g}" for key, value in circuit.to_table().items()]
    text = "\n".join(lines) + "\n"
    if output is None:
        sys.stdout.write(text)
    else:
        _write(output, text, force, inputs=[syringe, *occluded])
        print(*quality, f"Wrote {output}", sep="\n", file=sys.stderr)


def _check_range(option: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{option} must be from {low:g} to {high:g}, not {value:g}")


def _read(path: Path, reading: "ReadOptions", *names: str) -> "tuple[list[Floats], float]":
    """The whole of each named channel, scaled by the recording's own profile, and the rate."""
    import numpy as np

    from rtresp.profile import Profile
    from rtresp.recordings import open_recording
    from rtresp.recordings.plausibility import scaled

    recording = open_recording(
        path, replace(reading, needs="flow" if "flow" in names else "pressure")
    )
    for name in names:
        if name not in recording.channels:
            raise InputError(f"{path} has no {name} channel")
    profile = recording.own_profile(Profile())
    chunks = list(recording.under(profile).chunks(65_536))
    raw = {name: np.concatenate([[], *(each[name] for each in chunks)]) for name in names}
    return [scaled(raw[name], profile.channel(name)) for name in names], recording.rate


def _quality(tubing: "SyringeFit", port: "PortFit") -> list[str]:
    strokes = f"{tubing.strokes} strokes within {tubing.spread:.1%}"
    held = tubing.leak_down_s > 1000
    low, high = port.pressures
    return [
        f"Syringe: {tubing.compliance * 1000:.3g} mL/cmH2O from "
        f"{strokes if tubing.strokes > 1 else 'a single stroke'}; "
        + ("no leak-down" if held else f"leak-down of {tubing.leak_down_s:.0f} s allowed for"),
        f"Port: {low:.1f} to {high:.1f} cmH2O, flow within {port.misfit:.2%} RMS of the curve; "
        f"{port.used_s} s used, {port.skipped_s} s skipped",
    ]


def _write(path: Path, text: str, force: bool, inputs: list[Path]) -> None:
    if path.exists() and any(path.samefile(each) for each in inputs):
        raise InputError(f"{path} is one of the recordings; choose another output")
    try:
        with path.open("w" if force else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists; give --force to overwrite it") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
