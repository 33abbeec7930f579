import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.text import MAX_LINE, TextDecoder, set_line

LABELLED, BARE = b"pressure:8.02,flow:0.310\n", b"8.02,0.310\n"
SAMPLE = (8.02, 0.31)
debris = st.lists(
    st.binary(max_size=40)
    | st.sampled_from([b"\n", b"\r", b"flow:", b"pressure:", b"1e999", b",", b"9" * 300, BARE])
)


def rows(items):
    return [item for item in items if not isinstance(item, bytes)]


def settled(line=LABELLED):
    decoder = TextDecoder()
    assert rows(decoder.feed(b"\n" + line * 5)) == [SAMPLE] * 5
    return decoder


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
@pytest.mark.parametrize(
    "line",
    [
        b"pressure:8.02,flow:0.310",
        b"Flow: .31\tPressure: +8.02",
        b"pressure:8.02 temp:21 flow:3.1e-1,",
        b"8.02,0.310",
        b" 8.02 , 0.310 ",
        b"8.02\t0.310\t77",
        b"8.02  0.310",
    ],
)
def test_every_spelling_of_a_sample(line, end):
    decoder = settled(line + end)
    assert (decoder.layout.channels, decoder.skipped) == (("pressure", "flow"), 0)


@pytest.mark.parametrize("line", [LABELLED, BARE])
@pytest.mark.parametrize(
    "banner",
    [b"Board v1.2 ready", b"pressure sensor: ok", b"-------", b"set:9.50", b"1," * MAX_LINE],
)
def test_a_banner_is_counted_and_takes_no_time(line, banner):
    decoder = settled(line)
    assert rows(decoder.feed(banner + b"\n" + line)) == [SAMPLE]
    assert decoder.skipped == 1


def test_a_numeric_banner_does_not_settle_the_channels():
    assert rows(TextDecoder().feed(b"boot\n115200\n" + BARE * 5)) == [SAMPLE] * 5


@pytest.mark.parametrize("line", [LABELLED, BARE])
def test_half_a_line_is_never_a_sample(line):
    for cut in range(1, len(line)):
        assert rows(TextDecoder().feed(line[cut:] + line * 5)) == [SAMPLE] * 5
        decoder = settled(line)
        decoder.feed(line[:cut])
        decoder.interrupt()
        assert rows(decoder.feed(line[cut:] + line)) == [SAMPLE]


@pytest.mark.parametrize(
    ("line", "damaged", "missing"),
    [
        (LABELLED, b"pressure:8.#2,flow:0.310\n", 1),
        (LABELLED, b"pres\xffure:8.02,flow:0.310\n", 1),
        (LABELLED, b"pressure:8.0\n,flow:0.310\n", 1),
        (LABELLED, LABELLED[:-1] + LABELLED, 2),
        (BARE, b"8.020.310\n", 1),
        (BARE, b"8.02,0.x10\n", 1),
        (BARE, BARE[:-1] + BARE, 2),
    ],
)
def test_a_damaged_line_keeps_its_place(line, damaged, missing):
    *blanks, last = rows(settled(line).feed(damaged + line))
    assert (len(blanks), last) == (missing, SAMPLE)
    assert all(math.isnan(value) for row in blanks for value in row)


@pytest.mark.parametrize("word", [b"nan", b"-inf", b"ovf", b"1e999"])
def test_a_value_that_is_no_number_is_missing(word):
    ((pressure, flow),) = settled().feed(b"pressure:8,flow:%b\n" % word)
    assert pressure == 8
    assert math.isnan(flow)


@given(debris, st.sampled_from([LABELLED, BARE]))
def test_any_bytes_leave_it_bounded_and_ready_for_the_next_line(pieces, line):
    decoder = settled(line)
    for piece in pieces:
        assert all(len(row) == 2 for row in rows(decoder.feed(piece)))
        assert decoder.buffered <= MAX_LINE + 1
    assert decoder.feed(b"\n" + line)[-1] == SAMPLE


@given(debris, st.integers(1, 9))
def test_the_pieces_do_not_matter(pieces, size):
    data, decoder = b"".join(pieces) + LABELLED * 6, TextDecoder()
    found = [item for i in range(0, len(data), size) for item in decoder.feed(data[i : i + size])]
    assert repr(found) == repr(TextDecoder().feed(data))


def test_the_command():
    assert set_line(9.5) == b"set:9.50\n"
