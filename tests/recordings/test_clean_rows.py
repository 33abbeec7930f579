import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rtresp.errors import InputError
from rtresp.recordings.tables import row_parser
from rtresp.recordings.tables.clean_rows import CleanRows
from rtresp.recordings.tables.row_parser import RowParser


@pytest.mark.parametrize("form", ["{:.3f}", "{:.7g}", "{!r}", "{:.18e}", "{:+.10E}"])
def test_numbers_are_those_of_float_to_the_last_bit(form):
    random = np.random.default_rng(0)
    values = random.normal(size=20_000) * 10.0 ** random.integers(-30, 12, 20_000)
    cells = list(map(form.format, values.tolist()))
    rows, untidy = CleanRows(",", ".", 1, [0]).parse("\n".join(cells))
    assert len(untidy) < 5
    expected = np.array(list(map(float, cells)))
    assert np.delete(rows[:, 0], untidy).tobytes() == np.delete(expected, untidy).tobytes()


def test_what_is_in_doubt_is_left_to_the_careful_parser():
    halfway, too_long = "9007199254740993", "1" * 20
    lines = [
        halfway,
        too_long,
        "1e999",
        "1e",
        "-",
        ".",
        "1.2.3",
        "1 2",
        "0x1",
        "1,2",
        "",
        "na",
        "n",
    ]
    assert CleanRows(",", ".", 1, [0]).parse("\n".join(lines))[1].tolist() == list(
        range(len(lines))
    )


@pytest.mark.parametrize(("separator", "decimal"), [",.", ";,", "\t.", " ."])
def test_a_table_reads_the_same_with_either_parser(
    separator, decimal, tmp_path, load, monkeypatch, caplog
):
    random = np.random.default_rng(1)
    rows = [["a", f"{i / 100}", "8.5", f"{random.normal():.4f}"] for i in range(16_000)]
    for cell in ("NaN", "n/a", "inf", '"1.5"', "\u22122", "1e-400", " 7 ", ""):
        rows[random.integers(14_000, 16_000)][2] = cell or ("nan" if separator == " " else "")
    lines = [separator.join(row).replace(".", decimal) for row in rows]
    lines[15_000:15_000] = ["", "#" + lines[15_000], "mask refitted"]
    header = separator.join(["note", "time", "pressure", "flow"])
    path = tmp_path / "table.csv"
    path.write_text("\n".join([header, *lines, ""]))
    expected, warnings = load(path)[1], caplog.messages
    caplog.clear()
    monkeypatch.setattr(row_parser, "_COMPILED_AFTER", 1)
    monkeypatch.setattr(RowParser, "_interpreted", only_at_the_ends(RowParser._interpreted))
    got = load(path)[1]
    assert_array_equal([got["pressure"], got["flow"]], [expected["pressure"], expected["flow"]])
    assert caplog.messages == warnings
    lines[15_900] += "x"
    path.write_text("\n".join([header, *lines, ""]))
    with pytest.raises(InputError, match="line 15902, column 4"):
        load(path)


def only_at_the_ends(interpreted):
    def checked(self, block, seen, is_last):
        assert not seen or is_last
        return interpreted(self, block, seen, is_last)

    return checked
