import gzip
import io
import sys
import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rtresp.errors import InputError
from rtresp.recordings import ReadOptions, open_recording

HEADER = "time (s),pressure (cmH2O),flow (L/s)"
T = np.arange(1500) / 50
PRESSURE, FLOW = (8 + np.cos(T)).round(4), (0.5 * np.sin(1.5 * T)).round(4)
START = datetime(2024, 2, 1, 23, 59, 50)


def table(header=HEADER, row=lambda t, p, f: f"{t:.2f},{p},{f}"):
    return "\n".join([header, *map(row, T.tolist(), PRESSURE.tolist(), FLOW.tolist())]) + "\n"


def stamped(form):
    return table(
        "Time,Pressure,Flow", lambda t, p, f: f"{START + timedelta(seconds=t):{form}},{p},{f}"
    )


CLEAN = table()


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": table("t (µs),paw,flow", lambda t, p, f: f"{t * 1e6:.0f},{p},{f}").encode("cp1252"),
    "a sign across the end of the head": "# a note\n" * 454 + "# the café\n" + table(
        "t (µs),paw,flow", lambda t, p, f: f"{t * 1e6:.0f},{p},{f}"
    ),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": table(row=lambda *r: ",".join(f'"{x}"'.replace(".", ",") for x in r)),
    "title": "Bench rig 2\nPressure,10\nFlow sensor, left\n\n" + CLEAN,
    "title but no header": CLEAN.replace(HEADER, "Bench rig,,"),
    "full-width digits": CLEAN.replace("\n0.00,", "\n\uff10\uff0e\uff10,"),
    "comments": CLEAN.replace("\n3.00,", "\n# mask refitted, 1, 2\n\n,,\n3.00,"),
    "header as a comment": "# " + CLEAN,
    "header repeated": CLEAN.replace("\n3.00,", f"\n{HEADER}\n3.00,"),
    "order": table("FLOW,note,Mask Pressure,T", lambda t, p, f: f'{f},"a, b",{p},{t}'),
    "units row": table("time,flow,pressure\nms,L/min,hPa", lambda t, p, f: (
        f"{t * 1e3},{f * 60},{p * 0.980665}"
    )),
    "suffixes": table("time_ms,pressure_Pa,flow_mL_s", lambda t, p, f: (
        f"{t * 1e3},{p * 98.0665},{f * 1e3}"
    )),
    "kPa": table("time,pressure [kPa],flow", lambda t, p, f: f"{t},{p * 0.0980665},{f}"),
    "mmHg": table("time,pressure (mmHg),flow", lambda t, p, f: f"{t},{p * 0.735559},{f}"),
    "epoch": table(row=lambda t, p, f: f"{t + 1.7e9:.3f},{p},{f}"),
    "unnamed ms": table("time,pressure,flow", lambda t, p, f: f"{t * 1e3:.0f},{p},{f}"),
    "iso": stamped("%Y-%m-%dT%H:%M:%S.%fZ"),
    "iso between spaces": stamped("%Y-%m-%d %H:%M:%S.%f").replace(",", " "),
    "clock past midnight": stamped("%H:%M:%S.%f"),
    "local date": stamped("%d/%m/%Y %I:%M:%S.%f %p"),
    "milliseconds after a colon": stamped("%H:%M:%S:%f").replace("000,", ","),
    "spreadsheet days": table("t (days),paw,flow", lambda t, p, f: f"{t / 86400},{p},{f}"),
    "whole seconds": stamped("%H:%M:%S"),
    "cut last line": CLEAN + "30.00,8.",
    "cut last time": table("pressure,flow,time", lambda t, p, f: f"{p},{f},{t}") + "8,0.1,3",
    "row repeated": CLEAN.replace("\n3.00,", f"\n3.00,{PRESSURE[150]},{FLOW[150]}\n3.00,"),
    "gzip": gzip.compress(CLEAN.encode()),
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(form, save, load):
    recording, got = load(save(FORMS[form]))
    assert (recording.rate, recording.profile) == (50.0, "default")
    assert_allclose(got["pressure"], PRESSURE, rtol=1e-5)
    assert_allclose(got["flow"], FLOW, atol=1e-9)


@pytest.mark.parametrize("form", ["clean", "gzip", "utf-16", "iso"])
def test_standard_input(form, save, load, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(save(FORMS[form]).read_bytes())))
    assert_array_equal(load("-")[1]["flow"], FLOW)


def test_a_clean_file_gives_no_warning_and_can_be_read_twice(save, caplog):
    recording = open_recording(save(CLEAN))
    assert [sum(len(c["flow"]) for c in recording.chunks(7)) for _ in range(2)] == [1500, 1500]
    assert not caplog.records


def test_iso_stamps_give_the_start(save):
    assert open_recording(save(stamped("%Y-%m-%d %H:%M:%S.%f"))).start == START


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "inf"])
def test_an_empty_cell_is_missing(cell, save, load):
    got = load(save(CLEAN.replace(f"\n3.00,{PRESSURE[150]},", f"\n3.00,{cell},")))[1]
    assert np.flatnonzero(np.isnan(got["pressure"])).tolist() == [150]
    assert_array_equal(got["flow"], FLOW)


def test_columns_by_number_without_header_or_time(save, load):
    path = save(table("", lambda t, p, f: f"{p} {f * 60}"))
    got = load(path, rate=50, channels={"flow": "2", "pressure": "1"}, units={"flow": "lpm"})[1]
    assert_allclose(got["flow"], FLOW)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER + "\n", "no rows"),
        ("flow\n0.1\n0.2\n", "--rate"),
        ("time,a,b\n0,1,2\n0.01,1,2\n", "--channel flow="),
        ("time,flow,Flow\n0,1,2\n0.01,1,2\n", "more than one"),
        ("time,flow\n0,0.1\n1,0.2\n2,0.1\n", "--unit time=ms"),
        ("time (ms);flow\n0;1,234\n10;2,345\n", "--decimal"),
        (CLEAN.replace(".", ","), "line 2 has 6 cells"),
        (CLEAN.replace("\n3.00,", "\n3.00,x"), "line 152, column 2"),
        ("flow\n" + "0.25\n0.1\n(0.25)\n" * 40, r"line 4, column 1: '\(0.25\)' is not a number"),
        (table("", lambda t, p, f: f"{t},{abs(f)}{'-' * (f < 0)}"), "-' is not a number"),
        (CLEAN + CLEAN, "backwards"),
        (CLEAN + "1e7,8,0\n", "jumps"),
        (CLEAN + "".join(f"{30 + i / 200},8,0\n" for i in range(4000)), "rate must not change"),
        ("0,12\n-0,3\n0\n", "--decimal"),
        ("time,flow\n0,0.1\n0.0001,0.2\n0.0002,0.1\n", "--unit time="),
        ("x" * 300_000, "limit"),
        ("words\n" * 1100 + CLEAN, "limit of 1000 lines"),
        (("word" * 5000 + "\n") * 8 + CLEAN, "100000 characters before"),
        ("flow" + ",x" * 3000 + "\n1\n", "limit"),
        (bytes(range(256)) * 40, "not EDF"),
        (b"\xd0\xcf\x11\xe0....", "save the table as CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-40], "gzip"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_input_names_its_cause(content, cause, save, load):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        load(save(content))


@pytest.mark.parametrize(
    "options",
    [{"units": {"flow": "kg"}}, {"channels": {"x": "1"}}, {"encoding": "hex"}, {"rate": 0}],
)
def test_bad_options(options):
    with pytest.raises(InputError):
        ReadOptions(**options)


@pytest.mark.parametrize(
    ("row", "doubt"),
    [
        (lambda t, p, f: f"{t},{p},{f * 60}", "--unit flow="),
        (lambda t, p, f: f"{t},{p * 98},{f}", "--unit pressure="),
        (lambda t, p, f: f"{t},{p / 10},{f}", "--unit pressure="),
    ],
)
def test_implausible_values_are_doubted_once(row, doubt, save, load, caplog):
    load(save(table(row=row)))
    assert [doubt in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(("content", "warns"), [("1\n\n2\n", True), ("\n1\n2\n\n\n", False)])
def test_an_empty_line_in_a_lone_column_may_be_a_sample(content, warns, save, load, caplog):
    assert_array_equal(load(save("flow\n" + content), rate=50)[1]["flow"], [1, 2])
    assert ("at line 3" in caplog.text) == warns


def test_a_pressure_that_may_not_be_the_masks_is_pointed_out(save, load, caplog):
    path = save(table("time,Set point (cmH2O),flow"))
    load(path, channels={"pressure": "none"})
    assert not caplog.records
    assert load(path)[0].channels == ("flow",)
    assert "--channel pressure=2" in caplog.text


@pytest.mark.parametrize("form", ["{:.3f}", "{!r}", "{:+.18E}"])
def test_a_long_untidy_table_gives_what_float_gives(form, save, load):
    flow = [form.format(each) for each in np.random.default_rng(1).normal(size=12_000).tolist()]
    pes = ["" if n % 3 else "-4" for n in range(len(flow))]
    lines = [f"a,{n / 100},{pes[n]},{cell}" for n, cell in enumerate(flow)]
    lines[9000:9000] = ["", "#" + lines[9000], "%" + lines[9000], "mask refitted"]
    got = load(save("\n".join(["note,time,pes,flow", *lines, ""])))[1]
    assert got["flow"].tolist() == list(map(float, flow))
    assert_array_equal(got["pes"], [float(cell or "nan") for cell in pes])
    lines[11_900] += "x"
    with pytest.raises(InputError, match="line 11902, column 4"):
        load(save("\n".join(["note,time,pes,flow", *lines, ""])))


@pytest.mark.parametrize(
    ("cell", "value"),
    [("1.234,5", 1234.5), (" +0,5 ", 0.5), ('"-1,5e-1"', -0.15), ("1.234", 1234), ("NA", np.nan)],
)
def test_a_cell_means_the_same_in_a_long_table_as_in_a_short_one(cell, value, save, load):
    for rows in 30, 3000:
        lines = ["paw;flow (L/s);note", *["8,5;0,25"] * rows, f"8,5;{cell};;", "8,5;0,25;x", ""]
        flow = load(save("\n".join(lines)), rate=50)[1]["flow"]
        assert_array_equal(flow, [*[0.25] * rows, value, 0.25])


def test_rows_keep_their_order_and_line_numbers_through_many_blocks(save, load):
    lines = [f"{n / 100},{n},a remark that makes the table long\n\n" for n in range(60_000)]
    flow = load(save("".join(["time,flow,note\n", *lines])))[1]["flow"]
    assert_array_equal(flow, np.arange(60_000))
    lines[55_000] = "550,x,\n"
    with pytest.raises(InputError, match="line 110002, column 2"):
        load(save("".join(["time,flow,note\n", *lines])))


def test_a_short_table_does_not_load_pyarrow(save, load, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert_array_equal(load(save(CLEAN[: CLEAN.index("3.00,")]))[1]["flow"], FLOW[:150])


def test_a_thermistor_is_known_by_its_label_even_if_its_values_could_be_litres(save):
    path = save(table("time,Thermistor", lambda t, p, f: f"{t},{f:.4f}"))
    assert open_recording(path).profile == "thermistor"


def test_raw_counts_are_uncalibrated(save):
    path = save(table("time,flow", lambda t, p, f: f"{t},{2048 + 900 * f:.0f}"))
    assert open_recording(path).profile == "uncalibrated"


@pytest.mark.parametrize("sign", [1, -1])
def test_inverted_flow(sign, tmp_path, load, caplog):
    breath = np.concatenate(
        [k * np.sin(np.pi * np.arange(n) / n) for k, n in [(0.6, 40), (-0.4, 60)]]
    )
    np.save(tmp_path / "flow.npy", sign * np.tile(breath, 40))
    load(tmp_path / "flow.npy", rate=25)
    assert ("inverted" in caplog.text) == (sign < 0)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_arrays_either_way_round(turn, tmp_path, load):
    np.save(tmp_path / "both.npy", turn([PRESSURE, FLOW]))
    got = load(tmp_path / "both.npy", rate=50, channels={"pressure": "1", "flow": "2"})[1]
    assert_array_equal(got["flow"], FLOW)
    with pytest.raises(InputError, match="--channel flow="):
        load(tmp_path / "both.npy", rate=50)


def test_memory_does_not_grow_with_length_or_gaps(save):
    def peak(rows, gap_s):
        lines = "".join(f"{i / 100:.2f},8.000000,0.100000\n" for i in range(rows))
        path = save(f"{HEADER}\n{lines}{rows / 100 + gap_s},8,0\n")
        tracemalloc.start()
        size = sum(len(chunk["flow"]) for chunk in open_recording(path).chunks(10**9))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert size == rows + gap_s * 100 + 1
        return most

    assert peak(240_000, 80_000) < 1.5 * peak(80_000, 0)


@pytest.mark.parametrize("header", ["", "a,b\n"])
@pytest.mark.parametrize(
    ("start", "flow"),
    [
        ("NaN,8\n", [np.nan]),
        (",8\n", [np.nan]),
        ("nan,nan\nNA,8\n", [np.nan, np.nan]),
        ("0.5,8\nnan,nan\n", [0.5, np.nan]),
        ("--,--\n", []),
    ],
)
def test_missing_samples_in_the_first_rows_keep_their_time(save, load, header, start, flow):
    path = save(header + start + table("", lambda t, p, f: f"{f},{p}").lstrip())
    _, arrays = load(path, rate=50, channels={"flow": "1"})
    assert_array_equal(arrays["flow"], [*flow, *FLOW])


@pytest.mark.parametrize(("start", "flow"), [("NaN\nNaN\n", [np.nan] * 2), (",0\n", [])])
def test_a_lone_column_may_begin_with_a_gap_and_pandas_numbers_are_no_row(save, load, start, flow):
    index = "" if flow else "7,"
    path = save(start + "".join(f"{index}{each}\n" for each in FLOW))
    _, arrays = load(path, rate=50, channels={} if flow else {"flow": "2"})
    assert_array_equal(arrays["flow"], [*flow, *FLOW])
