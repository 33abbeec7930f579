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
        ("Hypopnea with arousal", "hypopnea", "unknown"),
        ("Hypopnea (4% desat)", "hypopnea", "unknown"),
        ("Respiratory Event - Obstructive Apnea (Somnolyzer)", "apnea", "obstructive"),
        ("Cheyne-Stokes respiration", "periodic_breathing", None),
        ("LargeLeak", "leak", None),
        ("Patient asked to simulate an apnea", None, None),
        ("Pressure up due to hypopneas", None, None),
        ("wife reports loud snoring", None, None),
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
        "onset_ms,offset,label\n90500,102500,CA\n",
        "offset,duration,label\n90.5 sec,12 sec,CA\n",
        "start,stop,type,name\n90.5,102.5,Respiratory,Central Apnea\n",
        "start,stop,event,type\n90.5,102.5,Apnea,Central\n",
        '"onset" "duration" "kind"\n"1" 90.5 12 "CA"\n',
        "DateTime,Session,Event,Data/Duration\n2024-02-02T00:00:42.5,7,ClearAirway,12.00\n",
        "Signal ID: FlowD\\flow\nUnit: s\n\n00:00:30,500-00:00:42,500; 12;Zentrale Apnoe\n",
        "Signal ID: FlowD\n02.02.2024 00:00:30,500-00:00:42,500; 12;Central Apnea; N2\n",
        "# apnea | Apneas\nclass\tinstance\tchannel\tstart\tstop\tmeta\n"
        "start_hms\t23.59.00\t.\t.\t.\t.\napnea\tcentral\t.\t00.00.30.5\t+12\t.\n",
        "class instance channel start stop meta\napnea:central . . 0+00:01:30.5 102.5 .\n",
        "RemLogic Event Export\nEvents Included:\nAPNEA-CENTRAL\n\n"
        "Pos\tHeure [hh:mm:ss]\tEvénement\tDurée[s]\nLeft\t00.00.30,5\tAPNEA-CENTRAL\t12,0\n",
        "Time [hh:mm:ss.xxx]\tEvent\tDuration[s]\n12:00:30.500 AM\tAPNEA-CENTRAL\t12.00\n",
        "<ScoredEvents><ScoredEvent><Start>90.5</Start><Duration>12</Duration>"
        "<EventConcept>Central apnea|CA</EventConcept></ScoredEvent></ScoredEvents>",
        "<CMPStudyConfig><ScoredEvents><ScoredEvent><Name>Central Apnea</Name><Start>90.5</Start>"
        "<Duration>12</Duration></ScoredEvent></ScoredEvents></CMPStudyConfig>",
        "start,duration,type\n2024-02-02T00:00:30.5,12,CA\n",
        '{"topic":"breath","t":1}\n{"topic":"event","id":1,"state":"open","kind":"apnea","t":91}\n'
        '{"topic":"event","id":1,"state":"closed","kind":"apnea","cause":"central","t":90.5,'
        '"duration":12}\n',
    ],
)
def test_forms(text, read):
    [event] = read(text, datetime(2024, 2, 1, 23, 59))
    assert (event.t, event.duration, event.kind, event.cause) == (90.5, 12, "apnea", "central")


@pytest.mark.parametrize(
    "text",
    [
        "onset,duration,text\n5,0,Apnea explained\n",
        "onset,duration,event,description\n5,9,Arousal,Apnea\n",
        "DateTime,Session,Event,Data/Duration\n2024-02-02T00:00:42,7,Leak,12.00\n",
        "Signal ID: SchlafProfil\n\n00:00:30,000; A\n",
    ],
)
def test_a_row_that_is_no_event_is_named(text, read, caplog):
    assert [each.kind for each in read(text, datetime(2024, 2, 1, 23, 59))] == [None]
    assert "name no respiratory event" in caplog.text


def test_a_luna_file_needs_no_header(tmp_path):
    (tmp_path / "a.annot").write_text("hypopnea\te:2\te:3\nN2\t100\t...\nOA\tx\t130\t+11\n")
    found = [(a.t, a.duration, a.kind) for a in read_annotations(tmp_path / "a.annot")]
    assert found == [(30, 60, "hypopnea"), (100, 30, None), (130, 11, "apnea")]


def test_a_column_that_may_be_the_duration_is_pointed_out(read, caplog):
    assert read("onset,Dauer,label\n5,20,OA\n")[0].duration == 0
    assert "if it is in 2 'Dauer'" in caplog.text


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
        ('<!DOCTYPE a [<!ENTITY b "c">]><ScoredEvents>&b;</ScoredEvents>', "declares entities"),
        ("<ScoredEvents><ScoredEvent>", "XML is damaged"),
        ("<ScoredEvents><ScoredEvent/></ScoredEvents>", "ScoredEvent 1: the event has no onset"),
        ("<html></html>", "no ScoredEvents"),
        ("Date,Session,Start,End,Total Time,AHI\n", "export Details"),
        ("Signal ID: FlowD\n\n23:01:00,000-23:01:20,000; 20;Hypopnea\n", "line 3.* no start time"),
        ('{"topic":"event"}\n', "needs t"),
        ('{"topic":"breath"}\n{"top', "line 2"),
    ],
)
def test_bad_input(text, cause, read):
    with pytest.raises(InputError, match=cause):
        read(text)
