import subprocess
import sys

SCRIPT = """
import os, signal, sys
from rtresp import RtrespError
from rtresp.bus import Commander, Publisher, Subscriber
from rtresp.messages import Status

bus, keys = sys.argv[1:]
with (
    Publisher(bus, keys=keys) as publisher,
    Subscriber(bus, keys=keys) as subscriber,
    Commander(bus, keys=keys) as commander,
):
    if not (child := os.fork()):
        signal.alarm(20)
        for use in (subscriber.receive, commander.claim, lambda: publisher.publish([])):
            try:
                use()
            except RtrespError as error:
                print("fork" in str(error), flush=True)
        sys.exit(0)
    print(os.waitpid(child, 0)[1], os.path.exists(bus[6:]))
    publisher.publish([Status(1, None, None, True)])
    print(subscriber.receive(20).t)
"""


def test_a_forked_child_gets_errors_and_leaves_its_parents_bus_alone(rtresp, tmp_path):
    assert rtresp("keys", tmp_path / "k")[0] == 0
    command = [sys.executable, "-c", SCRIPT, f"ipc://{tmp_path}/b", tmp_path / "k"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.split() == ["True", "True", "True", "0", "True", "1"]
