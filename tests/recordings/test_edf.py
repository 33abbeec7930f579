import gzip
from datetime import date, datetime, time

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rtresp.errors import InputError
from rtresp.profile import load_profile
from rtresp.recordings import read_annotations

SECONDS = 40


def wave(rate, hz=0.25, seconds=SECONDS):
    return 0.5 * np.sin(2 * np.pi * hz * np.arange(seconds * rate) / rate)


def signal(label, data, rate, unit="", kind=edfio.EdfSignal, limit=20):
    return kind(data, rate, label=label, physical_dimension=unit, physical_range=(-limit, limit))


@pytest.fixture
def write(tmp_path):
    def write(*signals, edit=bytes, kind=edfio.Edf, **header):
        edf = kind(list(signals) or [signal("Flow", wave(50), 50, "L/s")], **header)
        path = tmp_path / "night.edf"
        path.write_bytes(edit(edf.to_bytes()))
        return path

    return write


@pytest.mark.parametrize("kinds", [(edfio.Edf, edfio.EdfSignal), (edfio.Bdf, edfio.BdfSignal)])
def test_values_units_and_range(kinds, write, load):
    path = write(
        signal("EEG C3", wave(200), 200, "uV", kinds[1]),
        signal("CPAP Flow", 60 * wave(50), 50, "L/min", kinds[1], 120),
        signal("Mask Pres", 0.980665 * (8 + wave(50)), 50, "mbar", kinds[1]),
        kind=kinds[0],
        recording=edfio.Recording(startdate=date(2024, 2, 1)),
        starttime=time(23, 5, 1),
    )
    recording, got = load(path)
    assert (recording.rate, recording.start) == (50, datetime(2024, 2, 1, 23, 5, 1))
    assert_allclose(got["flow"], wave(50), atol=1e-4)
    assert_allclose(got["pressure"], 8 + wave(50), atol=1e-3)
    flow = load_profile(recording.profile).updated(recording.settings).flow
    assert -2 < flow.clip_low < -1.999 and 1.999 < flow.clip_high < 2  # noqa: PT018


@pytest.mark.parametrize(
    ("edit", "seconds", "warns"),
    [
        (lambda data: data[:236] + b"-1      " + data[244:], SECONDS, False),
        (lambda data: data[:-7], SECONDS - 1, True),
        (gzip.compress, SECONDS, False),
    ],
)
def test_unfinished_and_zipped_files(edit, seconds, warns, write, load, caplog):
    assert_allclose(load(write(edit=edit))[1]["flow"], wave(50, seconds=seconds), atol=1e-3)
    assert len(caplog.records) == warns


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda data: data[:512], "no samples"),
        (lambda data: data[:300], "cut short"),
        (lambda data: data[:252] + b"9999" + data[256:], "number of signals"),
        (lambda data: data.replace(b"Flow", b"SpO2"), "no flow among 1 'SpO2'"),
        (lambda data: data.replace(b"-20     ", b"20      "), "no usable range"),
    ],
)
def test_bad_files(edit, cause, write, load, caplog):
    with pytest.raises(InputError, match=cause):
        load(write(edit=edit))
    assert not caplog.records


@pytest.mark.parametrize("marked", [b"EDF+D", b"EDF+C"])
def test_a_discontinuous_file_keeps_its_gap(marked, write, load, caplog):
    def delay(data):
        for second in range(SECONDS - 1, 29, -1):
            data = data.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 25))
        return data.replace(b"EDF+C", marked)

    flow = load(write(edit=delay, annotations=[]))[1]["flow"]
    assert_array_equal(np.flatnonzero(np.isnan(flow)), np.arange(30 * 50, 55 * 50))
    assert_allclose(flow[~np.isnan(flow)], wave(50), atol=1e-3)
    assert ("says continuous" in caplog.text) == (marked == b"EDF+C")


def test_a_record_past_the_limit_is_refused(write, load):
    def enlarge(data):
        return data.replace(b"50      " * 2, b"9" * 16, 1)

    path = write(signal("Flow", wave(50), 50), signal("EEG", wave(50), 50), edit=enlarge)
    with pytest.raises(InputError, match="a record has 399999996 bytes"):
        load(path)


def test_a_faster_channel_is_not_aliased(write, load):
    pressure = 8 + wave(200, 5, 3000) + wave(200, 20, 3000)  # 20 Hz would fold onto 5 Hz
    flow = signal("Flow", wave(25, seconds=3000), 25, "L/s")
    got = load(write(flow, signal("Pmask", pressure, 200, "cmH2O")))[1]
    assert_allclose(got["pressure"][25:-25], 8 + wave(25, 5, 3000)[25:-25], atol=0.003)


@pytest.mark.parametrize(("rate", "carriers"), [(25, [5]), (10, []), (1, [])])
def test_a_slower_channel_limits_the_carriers(rate, carriers, write, load):
    pressure = signal("Pressure", 8 + wave(rate, 0.01), rate, "cmH2O")
    recording, got = load(write(signal("Flow", wave(200), 200, "L/s"), pressure))
    assert recording.settings["oscillometry.carriers_hz"] == carriers
    assert_allclose(got["pressure"], 8 + wave(200, 0.01), atol=0.04)


def test_slow_flow_is_raised_to_a_rate_that_the_engine_takes(write, load):
    recording, got = load(write(signal("AIRFLOW", wave(10), 10)))
    assert (recording.rate, recording.profile) == (20, "uncalibrated")
    assert_allclose(got["flow"][20:-20], wave(20)[20:-20], atol=0.002)


@pytest.mark.parametrize(("offset", "profile"), [(0, "cannula"), (3, "uncalibrated")])
def test_a_cannula_is_linearised_only_about_a_true_zero(offset, profile, write, load):
    path = write(signal("Therm", wave(50), 50), signal("Nasal Pressure", offset + wave(50), 50))
    assert load(path)[0].profile == profile
    assert load(path, channels={"flow": "therm"})[0].profile == "thermistor"


@pytest.mark.parametrize(
    ("label", "transducer", "profile"),
    [
        ("Airflow", "Oro-nasal thermocouple", "thermistor"),
        ("Flow Th", "", "thermistor"),
        ("Flow", "thermal mass flow meter", "uncalibrated"),
    ],
)
def test_a_thermistor_is_known_by_its_label_or_transducer(label, transducer, profile, write, load):
    path = write(edfio.EdfSignal(wave(50), 50, label=label, transducer_type=transducer))
    assert load(path)[0].profile == profile


def test_annotations_follow_the_recordings_start(write):
    path = write(
        annotations=[edfio.EdfAnnotation(12.5, 11, "Mixed apnea")],
        recording=edfio.Recording(startdate=date(2024, 2, 1)),
        starttime=time(23, 0, 10, 250_000),
    )
    assert [(a.t, a.duration, a.cause) for a in read_annotations(path)] == [(12.5, 11, "mixed")]
    assert read_annotations(path, datetime(2024, 2, 1, 23))[0].t == 22.75


def test_a_real_polysomnogram_reads_as_in_edfio(real_data, load):
    path = real_data / "psg" / "SN5_sample.edf"
    assert_allclose(load(path)[1]["flow"], edfio.read_edf(path).get_signal("Resp nasal").data)
