import pytest

from bench.evidence import run
from bench.study import MissedError, UnavailableError

PAGE = """Prose.
<!-- study: a -->
old a
<!-- end -->
More prose.
<!-- study: b -->
old b
<!-- end -->
"""


@pytest.fixture
def page(tmp_path):
    (path := tmp_path / "page.md").write_text(PAGE)
    return path


def test_only_the_chosen_block_is_rewritten_and_a_short_run_writes_nothing(page):
    studies = {"a": lambda short: rf"new \1 {short}", "b": lambda short: "new b"}
    assert (run(studies, [], True, page), page.read_text()) == ([], PAGE)
    assert run(studies, ["a"], False, page) == []
    assert page.read_text() == PAGE.replace("old a", "\nnew \\1 False\n")


@pytest.mark.parametrize(("error", "fails_short"), [(MissedError, True), (UnavailableError, False)])
def test_a_study_that_fails_keeps_its_table_and_stops_no_other(page, error, fails_short):
    def failing(short):
        raise error

    studies = {"a": failing, "b": lambda short: "new b"}
    assert bool(run(studies, [], True, page)) == fails_short
    assert len(run(studies, [], False, page)) == 1
    assert page.read_text() == PAGE.replace("old b", "\nnew b\n")


def test_a_block_and_a_study_need_each_other(page):
    assert run({"a": str}, [], False, page) == ["there is no study b"]
    assert run(dict.fromkeys("abc", str), [], False, page) == ["page.md has no block for c"]
    assert page.read_text() == PAGE
