from datetime import datetime, timedelta

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose

from rtresp import analyse
from rtresp.errors import InputError
from rtresp.recordings.resampling import resampled, resampled_pieces

T = np.arange(600) / 50
PRESSURE, FLOW = (8 + np.cos(T)).round(3), (0.5 * np.sin(1.5 * T)).round(3)
START = datetime(2023, 5, 6, 23, 59, 55)


def text(above, row, part=slice(None)):
    rows = map(row, T[part].tolist(), PRESSURE[part].tolist(), FLOW[part].tolist())
    return above + "\n".join(rows) + "\n"


def clock(t, form="%H:%M:%S.%f"):
    return (START + timedelta(seconds=t)).strftime(form)[:-3]


def labchart(clock="23:59:55.000", days=45052.99994):
    return (
        f"Interval=\t20 ms\nExcelDateTime=\t{days}\t05/06/2023 {clock}\nTimeFormat=\tStartOfBlock\n"
        "ChannelTitle=\tPaw\tAirflow\nRange=\t40.0 cmH2O\t2.000 V\nUnitName=\t*\tL/min\n"
    )


def labchart_row(t, p, f):
    return f"{t:.2f}\t{p}\t{f * 60}" + "\t#* mask, refitted" * (t == 3)


BIOPAC = (
    "rig.acq\nRecording on: 2023-05-06 23:59:55.000\n20 msec/sample\n2 channels\n"
    "Airflow\nLiters/sec\nPressure\ncmH2O\n"
)
CSV = text("time,pressure,flow\n", "{},{},{}".format)


def timed(spell):
    return text("Time;Pressure;Flow\n", lambda t, p, f: f"{spell(t)};{p};{f}")


FORMS = {
    "LabChart": text(labchart(), labchart_row),
    "LabChart in German": text(labchart(), labchart_row).replace(".", ","),
    "LabChart without times": text(labchart(), lambda t, p, f: f"{p}\t{f * 60}"),
    "LabChart with dates": text(labchart(), lambda t, p, f: f"{t}\t6/5/2023\t{p}\t{f * 60}"),
    "Biopac": text(BIOPAC + "min\tCH1\tCH2\t\n\t600\t600\t\n", lambda t, p, f: (
        f"{t / 60:.3g}\t{f}\t{p}\t"
    )),
    "Biopac without times": text(BIOPAC + "CH1,CH2,\n600,600,\n", lambda t, p, f: f"{f},{p},"),
    "Biopac without column names": text(BIOPAC, lambda t, p, f: f"{f}\t{p}"),
    "R's write.table": text('"time" "paw" "flow"\n', lambda t, p, f: f'"{t * 99:.0f}" {t} {p} {f}'),
    "R without quotes": text("t\tpaw\tflow\n", lambda t, p, f: f"{t * 50 + 1:.0f}\t{t}\t{p}\t{f}"),
    "R's write.csv": text('"","time","paw","flow"\n', lambda t, p, f: f'"r{t}",{t},{p},{f}'),
    "rdsamp": text("'Time and date','Paw','Flow'\n'hh:mm:ss.mmm dd/mm/yyyy','cmH2O','l/s'\n", (
        lambda t, p, f: f"'[{clock(t)} 06/05/2023]',{p},{f}"
    )),
    "rdsamp's numbers": text("'sample interval','Paw','Flow'\n'0.02 sec','cmH2O','l/s'\n", (
        lambda t, p, f: f"{t * 50:.0f},{p},{f}"
    )),
    "rdsamp with tabs": text("Elapsed time\t Paw\t Flow\n(seconds)\t(cmH2O)\t(l/s)\n", (
        "{:12.3f}\t{:7.3f}\t{:7.3f}".format
    )),
    "micros roll over": text("", lambda t, p, f: f"{round(t * 1e6 - 5e6) % 2**32};{p};{f}"),
    "MATLAB": timed("{:g} sec".format),
    "milliseconds": timed(lambda t: f"{t * 1000:.0f}ms"),
    "pandas": timed(lambda t: f"0 days {timedelta(seconds=t)}"),
    "ISO durations": timed(lambda t: f"PT0H1M{t}S"),
    "mixed units": timed(lambda t: f"{int(t)}s {t % 1 * 1000:.0f}ms"),
    "V is volume": text("t,V,P,F\n", lambda t, p, f: f"{t},{p / 9},{p},{f}"),
    "V' is flow": text("t,V,F,P,V'\n", lambda t, p, f: f"{t},{p / 9},0,{p},{f}"),
    "V in L/s": text("t,P,V (L/s)\n", "{},{},{}".format),
    "monitor's stamps": text(f"{clock(0)} -> Ready\n", lambda t, p, f: f"{clock(t)} -> {p},{f}"),
    "monitor's header": text(f"{clock(0)} > flow paw\n", lambda t, p, f: f"{clock(t)} > {f} {p}"),
    "monitor's dates": text("", lambda t, p, f: (
        f"[{clock(t, '%Y-%m-%d %H:%M:%S.%f')}] Pressure: {p} cmH2O\tFlow: {f * 60} L/min"
    )),
    "millis": text("", lambda t, p, f: f"{clock(0)} -> millis={t * 1e3:.0f} paw={p} flow={f}"),
    "bare millis": text("rig v2\n", lambda t, p, f: f"{t * 1e3 + 1500:.0f},{p},{f}"),
    "Teleplot": text("", lambda t, p, f: f">pressure:{t * 1e3:.0f}:{p}\n>flow:{t * 1e3:.0f}:{f}|g"),
    "zeros after": CSV + "0,0,0\n" * 900,
    "zeros before": CSV.replace("flow\n", "flow\n" + "0,0,0\n" * 900),
    "zeros after stamps": timed(clock) + "0;0;0\n" * 9,
    "NULs before": "\0" * 5000 + CSV,
    "NULs after each line": CSV.replace("\n", "\n\0\0\0"),
    "colours": text("", "\x1b[0;32mtime:{},paw:{},flow:{}\x1b[0m".format),
    "NULs after": CSV + "\0" * 300_000,
}  # fmt: skip
UNTIMED = {
    "labels": text("ure:8.1,flow:0.x\nboot: 3\n", "pressure:{1},flow:{2},temp:21".format),
    "one value a line": text("", "pressure:{1}\r\nflow:{2}".format),
    "bare": text("Starting\n", "{1} {2}".format),
    "cut first line": text("31\n", "{1},{2}".format),
    "a log line": text("", lambda t, p, f: f"{p} {f}" + "\nbattery at 3.9 V" * (t == 0.06)),
    "counter": text("", lambda t, p, f: f"{t * 50:.0f},{p},{f}"),
}


@pytest.fixture
def read(tmp_path, load):
    def read(content, **options):
        (tmp_path / "samples.txt").write_text(content)
        return load(tmp_path / "samples.txt", **options)

    return read


@pytest.mark.parametrize("form", FORMS | UNTIMED)
def test_every_dialect_gives_the_same_samples(form, read, caplog):
    recording, got = read((FORMS | UNTIMED)[form], rate=50 if form in UNTIMED else None)
    assert (recording.rate, recording.profile) == (50, "default")
    assert_allclose([got["pressure"], got["flow"]], [PRESSURE, FLOW], atol=1e-9)
    assert ("padd" in caplog.text) == form.startswith(("zeros", "NULs"))
    if form.startswith(("LabChart", "Biopac", "monitor's dates")):
        assert recording.start == START


def test_labchart_blocks_keep_their_pause(read):
    first = text(labchart(), labchart_row)
    got = read(first + text(labchart("00:00:15.000", 45053.0002), labchart_row))[1]
    assert_allclose(got["flow"], [*FLOW, *[np.nan] * 400, *FLOW], atol=1e-9)
    with pytest.raises(InputError, match="another UnitName"):
        read(first + first.replace("L/min", "V"))


def test_a_damaged_line_of_a_capture_keeps_its_place(read, caplog):
    lines = text("", "pressure:{1},flow:{2}".format).split("\n")
    lines[100:101] = ["SD card not ready", "pressure:7.9,fl\x7f0.1"]
    flow = read("\n".join(lines), rate=50)[1]["flow"]
    assert_allclose(flow, np.where(np.arange(600) == 100, np.nan, FLOW))
    assert "first line 101" in caplog.text
    assert "first line 102" in caplog.text


def test_a_counter_shows_the_lines_that_were_lost(read):
    lines = text("", lambda t, p, f: f"seq:{round(t * 50) % 256},flow:{f}").split("\n")
    flow = read("\n".join(lines[:254] + lines[258:]), rate=50)[1]["flow"]
    assert_allclose(flow, np.where(abs(np.arange(600) - 255.5) < 2, np.nan, FLOW))


def test_a_damaged_line_of_bare_numbers_keeps_its_place(read, caplog):
    lines = text("", "{1},{2}".format).split("\n")
    lines[100:103] = ["8.1,0.?5", "8.10.25", "ovf,ovf"]
    flow = read("\n".join(lines), rate=50)[1]["flow"]
    assert_allclose(flow, np.where(abs(np.arange(600) - 101) < 2, np.nan, FLOW))
    assert "damaged lines are missing samples, first line 101" in caplog.text


def test_nuls_do_not_join_the_halves_of_two_rows(read):
    cut = CSV.index("\n3.0,") + 8
    got = read(CSV[:cut] + "\0" * 64 + CSV[CSV.index("\n4.0,") + 8 :])[1]
    assert np.flatnonzero(np.isnan(got["flow"])).tolist() == list(range(150, 201))


def test_nothing_is_guessed_or_passed_over_in_silence(read, caplog):
    with caplog.at_level("INFO", "rtresp"):
        read(FORMS["V is volume"])
    assert "flow from 4 'F', and not 2 'V'" in caplog.text
    read(UNTIMED["bare"], rate=50)
    assert "taken as pressure, flow" in caplog.text
    read(text("pressure,flow\n", "{1},{2}".format) + "0,0\n" * 99, rate=50)
    assert "last 99 rows are all zero" in caplog.text
    for content in (text("t,P,V\n", "{},{},{}".format), text("", "{2},{1}".format)):
        with pytest.raises(InputError, match="--channel flow="):
            read(content, rate=50)


def test_a_slow_table_gives_what_edf_gives(tmp_path, read, load):
    flow = np.sin(np.arange(1200) / 6).round(3)
    signal = edfio.EdfSignal(flow, 10, label="Flow", physical_dimension="L/s")
    edfio.Edf([signal]).write(tmp_path / "slow.edf")
    of_edf, expected = load(tmp_path / "slow.edf")
    recording, got = read("t,flow\n" + "".join(f"{i / 10},{f}\n" for i, f in enumerate(flow)))
    assert recording.rate == of_edf.rate == 20
    assert recording.settings == {"oscillometry.carriers_hz": []}
    assert_allclose(got["flow"], expected["flow"], atol=1e-3)
    np.save(tmp_path / "slow.npy", flow)
    assert analyse(tmp_path / "slow.npy", rate=10).summary.t == 120
    with pytest.raises(InputError, match="2 Hz, which shows no breaths"):
        analyse(tmp_path / "slow.npy", rate=2)


@pytest.mark.parametrize(("up", "down"), [(3, 1), (1, 5)])
def test_resampling_shows_no_seam_and_keeps_gaps(up, down):
    values = np.sin(np.arange(4003) / 70)
    values[1000:1005] = values[2000:2500] = np.nan
    spans = [(0, 7), (7, 333), (333, 1000), (1005, 2000), (2500, 3111), (3111, 4003)]
    got = np.full(-(-4003 * up // down), np.nan)
    for at, piece in resampled_pieces(((a, {"x": values[a:b]}) for a, b in spans), up, down):
        got[at : at + len(piece["x"])] = piece["x"]
    assert_allclose(got, resampled(values, up, down), atol=5e-3)
    assert np.isnan(got).sum() == 505 * up // down
