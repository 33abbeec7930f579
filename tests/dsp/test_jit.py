import subprocess
import sys

MODULE = """
from rtresp.dsp.jit import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


def test_a_kernel_is_cached_and_survives_a_corrupt_cache(tmp_path):
    def run():
        command = [sys.executable, "doubling.py"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout.split()

    (tmp_path / "doubling.py").write_text(MODULE)
    assert run() == ["42", "0"]
    for path in tmp_path.rglob("*.nb[ic]"):
        path.write_bytes(path.read_bytes()[:40])
    assert run() == ["42", "0"]
    assert run() == ["42", "1"]
