from datetime import datetime

import pytest

from rtresp.errors import InputError
from rtresp.recordings import Annotation, read_annotations


@pytest.fixture
def read(tmp_path):
    def read(text, start=None):
        (tmp_path / "events").write_text(text)
        return read_annotations(tmp_path / "events", start)

    return read


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        ("Obstructive Apnea", "apnea", "obstructive"),
        ("OA", "apnea", "obstructive"),
        ("APNEA-OBSTRUCTIVE", "apnea", "obstructive"),
        ("central apnoea", "apnea", "central"),
        ("Apnée mixte", "apnea", "mixed"),
        ("ClearAirway apnea", "apnea", "central"),
        ("Apnea", "apnea", "unknown"),
        ("obstructive_hypopnoea", "hypopnea", "obstructive"),
        ("flow_limitation", "flow_limitation", None),
        ("Arousal (apnea)", None, None),
        ("Sleep stage N2", None, None),
    ],
)
def test_spellings(text, kind, cause):
    assert Annotation.from_text(1, 2, text) == Annotation(1, 2, kind, cause, text)


@pytest.mark.parametrize(
    "text",
    [
        "onset,duration,kind,cause\n90.5,12,apnea,central\n",
        "Scored events\n\nLabel;Start (s);End (s)\nCA;90,5;102,5\n",
        "t\tdur\ttext\nms\tms\t\n90500\t12000\tCentral Apnea",
        'time,duration,event,note\n00:00:30.5,0:12,Central Apnea,"two\nlines"\n',
        "onset (elapsed),duration,event\n00:01:30.5,12,Central Apnea\n",
        "start,duration,type\n2024-02-02T00:00:30.5,12,CA\n",
        '{"topic":"breath","t":1}\n{"topic":"event","id":1,"state":"open","kind":"apnea","t":91}\n'
        '{"topic":"event","id":1,"state":"closed","kind":"apnea","cause":"central","t":90.5,'
        '"duration":12}\n',
    ],
)
def test_forms(text, read):
    [event] = read(text, datetime(2024, 2, 1, 23, 59))
    assert (event.t, event.duration, event.kind, event.cause) == (90.5, 12, "apnea", "central")


def test_unknown_labels_are_kept_and_counted(read, caplog):
    assert [a.kind for a in read("onset,label\n9,N2\n5,H\n7,N2\n")] == ["hypopnea", None, None]
    assert "'N2' ×2" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,2\n", "needs a header"),
        ("onset,kind\n1,OA\n#VALUE!,OA\n", "line 3: the event has no onset"),
        ("onset,kind\nsoon,OA\n", "line 2"),
        ("onset,duration,kind\n1,-5,OA\n", "lasts -5"),
        ('onset,kind\n1,"OA\n2,CA\n', "never closed"),
        ("onset,kind\n2024-02-02T00:00:30,OA\n", "no start time"),
        ('{"topic":"event"}\n', "needs t"),
        ('{"topic":"breath"}\n{"top', "line 2"),
    ],
)
def test_bad_input(text, cause, read):
    with pytest.raises(InputError, match=cause):
        read(text)
