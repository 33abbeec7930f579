from pathlib import Path

from rtresp.block import FAULT_NAMES
from rtresp.faults import FAULTS
from rtresp.messages import Status
from rtresp.view.monitor_alarms import Alarms


def test_the_table_has_the_faults_of_the_stages():
    assert set(FAULT_NAMES.values()) <= FAULTS.keys()


def test_the_manual_has_every_fault():
    page = (Path(__file__).parents[1] / "docs" / "serial.md").read_text()
    assert [name for name in FAULTS if f"`{name}`" not in page] == []


def test_the_monitor_gives_the_tables_message_and_remedy():
    alarms = Alarms()
    alarms.add_status(Status(1, 0, 8, True, faults=["blower"]))
    [(name, advice, _)] = alarms.active
    assert name == "Fault: blower"
    assert advice.lower() == f"{FAULTS['blower'].message}. {FAULTS['blower'].remedy}."
