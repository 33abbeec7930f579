import math

import pytest

from rtresp.recordings.serial_text.lines import MAX_LINE, Line, parse_line

BOTH = ("pressure", "flow")


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("pressure:8.02,flow:0.310\r\n", Line(BOTH, (8.02, 0.31), ("", ""))),
        ("Pressure = 8.02\tFLOW = 3.1e-1,", Line(BOTH, (8.02, 0.31), ("", ""))),
        ("pressure: 8 cmH2O flow: -18 L/min", Line(BOTH, (8, -18), ("cmH2O", "L/min"))),
        ("1500; 8.02 .31", Line(("", "", ""), (1500, 8.02, 0.31), ("", "", ""))),
        ("1500 flow:1", Line(("", "flow"), (1500, 1), ("", ""))),
        (">flow,my chart:0.31§L·s-1", Line(("flow",), (0.31,), ("L·s-1",))),
        (">flow:0.31", Line(("flow",), (0.31,), ("",))),
        (">pressure:8,flow:1", Line(BOTH, (8, 1), ("", ""))),
        (">flow:1500:0.31§L/s|np,clr", Line(("flow", "@"), (0.31, 1500), ("L/s", "ms"))),
    ],
)
def test_every_spelling(text, line):
    assert parse_line(text) == line


@pytest.mark.parametrize(
    "text",
    [
        "",
        "Board v1.2 ready",
        "pressure sensor: ok",
        "8.020.310",
        "8.02,,0.310",
        "3 sensors",
        "flow:0.3x1",
        "pressure:8.02flow:0.31",
        "uptime:12:30",
        ">:a log line",
        ">path:1:2|xy junk",
        "1," * MAX_LINE,
    ],
)
def test_anything_else_holds_no_values(text):
    assert parse_line(text) is None


@pytest.mark.parametrize("word", ["nan", "-inf", "ovf", "OVF", "1e999"])
def test_what_is_no_finite_number_is_missing(word):
    pressure, flow = parse_line(f"pressure:8 {word}").values
    assert pressure == 8
    assert math.isnan(flow)
