import threading
from queue import Empty

from rtresp.control.deadline import WithDeadline


def test_time_in_which_the_whole_process_stood_still_is_no_failure():
    may_answer = threading.Event()
    call = WithDeadline(lambda value: may_answer.wait() and value, 60)
    results = call._results

    class SuspendedOnce:
        def get(self, timeout):
            if not may_answer.is_set():
                may_answer.set()
                raise Empty  # as a wait does when it wakes long after its time
            return results.get(timeout=timeout)

        put = results.put

    call._results = SuspendedOnce()
    assert call(7) == 7
