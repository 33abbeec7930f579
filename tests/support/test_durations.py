import pytest

from rtresp import InputError
from rtresp.support.durations import seconds


@pytest.mark.parametrize(
    ("text", "expected"),
    [("90", 90), (1.5, 1.5), ("1e3", 1000), ("1h", 3600), ("20min", 1200), ("1.5 H 30s", 5430)],
)
def test_a_duration_is_read(text, expected):
    assert seconds(text) == expected


@pytest.mark.parametrize("text", ["", "0", "-1h", "nan", "inf", "h", "1h30", "5ms", "1 day"])
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="20min"):
        seconds(text)
