"""Text without a time column keeps its true rate and length."""

import numpy as np
import pytest

from rtresp.errors import InputError
from rtresp.recordings import ReadOptions, open_recording
from rtresp.recordings.serial_text.decoder import TextDecoder

FLOWS = [f"{0.4 * np.sin(n / 20):.3f}" for n in range(500)]


def read(tmp_path, content, **options):
    path = tmp_path / "a.txt"
    path.write_bytes(content if isinstance(content, bytes) else "\n".join([*content, ""]).encode())
    recording = open_recording(path, ReadOptions(**options))
    return recording.rate, np.concatenate([chunk["flow"] for chunk in recording.chunks(1 << 16)])


def missing(flow):
    return np.flatnonzero(np.isnan(flow)).tolist()


@pytest.mark.parametrize(
    "title",
    [
        "# sample rate: 20 ms",
        "# sample rate: 3000 /min",
        "# sample rate: 3000 samples per minute",
        "# sampling rate: 50 samples/s",
        "# sampling rate: 50 S/s",
        "# sample rate: 5e1 Hz",
        "# fs=50 gain=2",
        "# recorded at fs = 50 Hz",
        "# bench 2, rate: 50 Hz",
        "# data rate 50 Hz",
        "# sample rate: 50 per channel",
        "# samplerate,50,channels,1",
        "# oscillation rate: 20 Hz, sample rate: 50 Hz",
    ],
)
def test_a_stated_rate_is_read_with_its_unit(tmp_path, title):
    assert read(tmp_path, [title, "flow", *FLOWS])[0] == 50


def test_a_stated_rate_may_group_its_thousands(tmp_path):
    assert read(tmp_path, ["# sample rate: 1 000 Hz", "flow", *FLOWS])[0] == 1000


@pytest.mark.parametrize(
    "title",
    [
        "# Oscillation rate: 20 Hz",
        "# Screen refresh rate: 60 Hz",
        "# FS: 200 slm",
        "# accuracy 2 %FS, 25 degrees",
    ],
)
def test_another_quantity_is_not_taken_for_the_sample_rate(tmp_path, title):
    with pytest.raises(InputError, match="give --rate"):
        read(tmp_path, [title, "flow", *FLOWS])


@pytest.mark.parametrize(("header", "marker"), [("pressure,flow", "--"), ("", "23:10:05 alarm")])
def test_a_rule_or_a_stamped_remark_takes_no_time(tmp_path, header, marker):
    rows = [f"8.00,{flow}" for flow in FLOWS]
    _, flow = read(tmp_path, [header, *rows[:200], marker, *rows[200:]], rate=50)
    assert (len(flow), missing(flow)) == (500, [])


@pytest.mark.parametrize(("lines", "lost"), [(1, 0), (40, 40), (300_000, 300_000)])
def test_a_run_of_empty_lines_in_one_column_keeps_its_time(tmp_path, lines, lost):
    _, flow = read(tmp_path, ["flow", *FLOWS, *[""] * lines, *FLOWS, *[""] * 9], rate=50)
    assert (len(flow), missing(flow)) == (1000 + lost, list(range(500, 500 + lost)))


@pytest.mark.parametrize(
    ("header", "form", "blank"),
    [("flow", "{}", ""), ("flow", "{}", '""'), ("paw,flow", "8,{}", ","), ("", "8;{}", " ; ")],
)
def test_a_few_blank_rows_are_spacing_and_a_run_is_a_dropout(tmp_path, header, form, blank):
    rows = list(map(form.format, FLOWS))
    lines = [header, blank, rows[0], blank, *rows[1:], *[blank] * 3, *rows, *[blank] * 4, *rows]
    _, flow = read(tmp_path, [*lines, *[blank] * 2000], rate=50)
    assert (len(flow), missing(flow)) == (1504, [1000, 1001, 1002, 1003])


def test_scattered_missing_samples_do_not_shorten_the_time_line(tmp_path):
    is_lost = np.random.default_rng(0).random(5000) < 0.05
    rows = ["," if lost else f"8,{flow}" for lost, flow in zip(is_lost, FLOWS * 10, strict=True)]
    _, flow = read(tmp_path, ["paw,flow", *rows], rate=50)
    assert len(flow) == pytest.approx(5000, abs=15)
    with pytest.raises(InputError, match=r"line \d+: so many empty lines"):
        read(tmp_path, ["flow", *(row.partition(",")[2] for row in rows)], rate=50)


def test_a_double_spaced_column_has_no_gaps(tmp_path):
    _, flow = read(tmp_path, "\r\r\n".join(["flow", *FLOWS, ""]).encode(), rate=50)
    assert flow.tolist() == list(map(float, FLOWS))


def labchart_block(after_s, repeats=1):
    return [
        "Interval=\t0.02 s",
        f"ExcelDateTime=\t{45000.5 + after_s / 86400:.10f}",
        "ChannelTitle=\tFlow\tPressure",
        "UnitName=\tL/s\tcmH2O",
        *[f"{flow}\t8.0" for flow in FLOWS] * repeats,
    ]


def test_labchart_blocks_without_times_keep_their_pauses(tmp_path):
    blocks = [*labchart_block(0, repeats=130), "", *labchart_block(1330), *labchart_block(1345)]
    _, flow = read(tmp_path, blocks)
    assert len(flow) == 1355 * 50
    assert missing(flow) == [*range(1300 * 50, 1330 * 50), *range(1340 * 50, 1345 * 50)]


@pytest.mark.parametrize("is_timed", [False, True])
def test_labchart_blocks_with_an_unknown_pause_are_refused(tmp_path, is_timed):
    interval, _, titles, units, *rows = labchart_block(0)
    rows = [f"{n / 50}\t" * is_timed + row for n, row in enumerate(rows)]
    assert len(read(tmp_path, [interval, titles, units, *rows])[1]) == 500
    with pytest.raises(InputError, match="the pause before it is not known"):
        read(tmp_path, [interval, titles, units, *rows] * 2)


def test_labchart_pauses_have_a_limit(tmp_path):
    with pytest.raises(InputError, match="limit of 10,000,000 samples"):
        read(tmp_path, [*labchart_block(0), *labchart_block(30 * 86400)])


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le"])
@pytest.mark.parametrize(("before", "after"), [(512, 0), (0, 30_000)])
def test_padding_does_not_change_the_encoding(tmp_path, encoding, before, after):
    rows = "".join(f"{n * 20_000},{flow}\n" for n, flow in enumerate(FLOWS[:80]))
    table = f"time (µs),flow (L/s)\n{rows}".encode(encoding)
    rate, flow = read(tmp_path, bytes(before) + table + bytes(after))
    assert (rate, len(flow)) == (50, 80)


@pytest.mark.parametrize(
    "form", ['{{"P": 12.5, "F": {}}}', "(12.5, {})", "Airway pressure: 12.5 Flow: {}"]
)
def test_a_ports_first_line_counts_only_if_it_is_whole(form):
    lines = "".join(f"{form.format(flow)}\n" for flow in FLOWS).encode()
    whole = [(12.5, float(flow)) for flow in FLOWS]
    assert TextDecoder().feed(lines) == whole
    for cut in range(1, lines.index(b"\n")):
        assert TextDecoder().feed(lines[cut:1000])[:5] in (whole[:5], whole[1:6])
