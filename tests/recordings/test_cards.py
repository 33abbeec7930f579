import gzip
import json
import shutil
from datetime import date, datetime, timedelta
from pathlib import Path

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose

from rtresp import analyse
from rtresp.batch.finding import Cohort
from rtresp.errors import InputError
from rtresp.recordings import find_nights, open_recording, read_annotations, resmed

EVENING = datetime(2023, 5, 6, 22, 30)
DAY = timedelta(days=1)


def add_session(folder, start, labels=("Flow.40ms", "Press.40ms", "Leak.2s"), lead_s=5):
    """Two minutes with an apnea from 70 to 90 s. Returns its files by kind."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    t = np.arange(3000) / 25
    flow = 0.5 * np.sin(np.pi * t / 2) * (abs(t - 80) > 10)
    flow += np.random.default_rng(0).normal(0, 0.003, len(t))

    def signal(data, rate, label, unit):
        limits = (-2, 3) if unit == "L/s" else (0, 40)
        return edfio.EdfSignal(
            data, rate, label=label, physical_dimension=unit, physical_range=limits
        )

    def write(kind, at, signals, **more):
        path = Path(folder) / f"{at:%Y%m%d_%H%M%S}_{kind}.edf"
        recording = edfio.Recording(startdate=at.date())
        edfio.Edf(signals, recording=recording, starttime=at.time(), **more).write(path)
        return path

    waves = [signal(flow, 25, labels[0], "L/s"), signal(9 + 0 * t, 25, labels[1], "cmH2O")]
    apnea = edfio.EdfAnnotation(90 + lead_s, 20, "Obstructive Apnea")
    return {
        "BRP": write("BRP", start, waves),
        "PLD": write("PLD", start, [signal(np.full(60, 0.1), 0.5, labels[2], "L/s")]),
        "EVE": write("EVE", start - timedelta(seconds=lead_s), [], annotations=[apnea]),
    }


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["card", "backup", "card.zip", "backup.zip"])
def card(request):
    """The night of 6 May in two sessions, and that of 8 May, which begins after midnight."""
    name = request.param.removesuffix(".zip")
    starts = {EVENING: "20230506", EVENING + timedelta(hours=2): "20230506"}
    for start, day in (starts | {EVENING + 2.125 * DAY: "20230508"}).items():
        files = add_session(f"{name}/DATALOG/{day if name == 'card' else 2023}", start)
        for path in files.values() if name == "backup" else ():
            Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes()))
            path.unlink()
    Path(name, "STR_Backup").mkdir()
    shutil.copy(add_session("spare", EVENING)["PLD"], Path(name, "STR_Backup/STR-20230101.edf"))
    if name != request.param:
        shutil.make_archive(name, "zip", ".", name)
        shutil.rmtree(name)
    return Path(request.param)


def test_every_night_that_is_found_opens(card, caplog):
    paths = [night.path for night in Cohort([card]).nights]
    assert paths == [path.absolute() for path in find_nights(card)]
    first, second = map(open_recording, paths)
    assert (first.start, first.sessions) == (EVENING, ((0, 120), (7200, 7320)))
    assert (second.sessions, second.channels) == (((0, 120),), ("pressure", "flow", "leak"))
    assert [[each.t for each in read_annotations(path)] for path in paths] == [[70, 7270], [70]]
    assert len(Cohort([card, *paths]).nights) == 2
    assert not caplog.text


def test_the_advice_for_a_whole_card_works(card, rtresp):
    status, _, said = rtresp("replay", card)
    assert status == 2
    assert "--night 2023-05-08" in said
    assert rtresp("replay", card, "--night", "2023-05-08")[0] == 0
    assert "the nearest is 2023-05-08" in rtresp("replay", card, "--night", "20230509")[2]
    assert analyse(card, night=date(2023, 5, 8)).events.t == pytest.approx([70], abs=2)


@pytest.mark.parametrize(("flags", "count"), [([], 3), (["--night", "last"], 1)])
def test_score_pools_the_nights(card, rtresp, flags, count):
    apneas = json.loads(rtresp("score", card, "--json", *flags)[1])["kinds"]["apnea"]
    assert (apneas["reference"], apneas["matched"]) == (count, count)


@pytest.mark.parametrize("card", ["backup"], indirect=True)
def test_a_dated_reference_is_shared_among_the_nights(card, rtresp):
    Path("dated.csv").write_text("onset,duration,kind\n2023-05-09T01:31:10,20,apnea\n")
    _, out, said = rtresp("score", card, "dated.csv", "--json")
    assert json.loads(out)["kinds"]["apnea"]["f1"] == 1
    assert "20230506: the reference has no row for it" in said
    Path("elapsed.csv").write_text("onset,duration,kind\n70,20,apnea\n")
    assert "such as --night 2023-05-06" in rtresp("score", card, "elapsed.csv")[2]


@pytest.mark.parametrize("card", ["backup.zip"], indirect=True)
def test_batch_takes_one_night(card, rtresp, monkeypatch):
    run_here = lambda task, nights, *_: (task(night) for night in nights)  # noqa: E731
    monkeypatch.setattr("rtresp.batch.workers.on_cores", run_here)
    _, row = rtresp("batch", card, "--night", "2023-05-08")[1].splitlines()
    assert ",ok,2023-05-09T01:30:00," in row


def test_nights_part_at_noon_and_a_session_stays_whole():
    for start in (datetime(2023, 5, 7, 11, 50), datetime(2023, 5, 7, 12, 0, 2)):
        add_session("all", start)
    nights = find_nights("all")
    assert [night.name for night in nights] == ["20230506", "20230507"]
    assert [[each.t for each in read_annotations(night)] for night in nights] == [[70], [70]]


@pytest.mark.parametrize("name", ["{} (1).edf", "Copy of {}.edf", "{} - Kopie.EDF", "second.edf"])
def test_a_renamed_file_is_read(name):
    add_session("night", EVENING)
    path = add_session("night", EVENING + timedelta(minutes=5))["BRP"]
    path.rename(path.with_name(name.format(path.stem)))
    assert open_recording("night").sessions == ((0, 120), (300, 420))
    assert len(Cohort([Path("night")]).nights) == 1


def test_copies_add_nothing(caplog):
    for path in add_session("DATALOG/20230506", EVENING).values():
        shutil.copy(path, path.with_stem(path.stem + " 2"))
    shutil.copytree("DATALOG/20230506", "DATALOG/20230506 copy")
    assert len(read_annotations(".")) == len(open_recording(".").sessions) == 1
    assert "EVE 2.edf: it is a copy" in caplog.text
    assert Cohort([Path()]).passed_over == {
        "copies of other nights": [Path("DATALOG/20230506 copy")]
    }


@pytest.mark.parametrize("kind", ["BRP", "PLD", "EVE"])
@pytest.mark.parametrize("size", [0, 100, 300])
def test_a_cut_file_costs_only_itself(kind, size, load, caplog):
    cut = add_session("night", EVENING)[kind]
    add_session("night", EVENING + timedelta(minutes=5))
    cut.write_bytes(cut.read_bytes()[:size])
    recording, got = load("night")
    assert len(recording.sessions) == (1 if kind == "BRP" else 2)
    assert_allclose(got["leak"][-3000:], 0.1, atol=1e-3)
    assert len(read_annotations("night")) == (1 if kind == "EVE" else 2)
    assert cut.name in caplog.text


def test_a_cut_gzip_file_gives_what_comes_before_the_cut(caplog):
    path = add_session("night", EVENING)["BRP"]
    path.with_suffix(".edf.gz").write_bytes(gzip.compress(path.read_bytes())[:-300])
    path.unlink()
    [(_, end_s)] = open_recording("night").sessions
    assert 60 < end_s < 120
    assert "BRP.edf.gz: the gzip data is cut short" in caplog.text


@pytest.mark.parametrize("leak", ["Leak", "Leck.", "Fuites"])
def test_an_s9_has_labels_of_its_own(leak, load):
    add_session("DATALOG", EVENING, ("Flow", "Mask Pres", leak))
    got = load(".")[1]
    assert_allclose([got["leak"].mean(), got["pressure"].mean()], [0.1, 9], atol=1e-3)
    assert len(resmed.machine_signal(".", "Leak.2s")[1]) == 60


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("card.zip", b"PK\3\4" + bytes(99), "zip file is damaged"),
        ("card.zip", b"PK\5\6" + bytes(18), "no ResMed waveforms"),
        ("signal_1.wmedf", b"0" + b" " * 300, "Löwenstein Prisma"),
        ("renamed.edf", b"1" + b" " * 167 + b"06.05.2322.30.00", "Löwenstein Prisma"),
    ],
)
def test_what_cannot_be_read_is_named(name, content, cause):
    Path(name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        open_recording(name)


@pytest.mark.parametrize(
    ("source", "night", "cause"),
    [
        (".", "6 May", "takes a date"),
        ("sim:severe", "last", "is none"),
        ("a", "last", "no ResMed"),
        ("night/20230507", None, "no such night"),
    ],
)
def test_a_night_that_makes_no_sense_is_refused(source, night, cause):
    shutil.copy(add_session("night", EVENING)["BRP"], "a")
    with pytest.raises(InputError, match=cause):
        analyse(source, night=night)
