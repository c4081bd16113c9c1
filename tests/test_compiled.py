"""Kernels, and where their compiled code is kept."""

import os
import resource
import subprocess
import sys

import numpy as np

from bstats.compiled import kernel
from bstats.geometry.transform.lanes.vectors import (
    BLOCK,
    TILE,
    each_times,
    load,
    same,
    store,
    transpose,
    turned,
)

KERNELS = """
import sys
import numpy as np
from bstats.compiled import kernel

@kernel
def square(x):
    return x * x

@kernel
def squares(values):
    total = 0.0
    for x in values:
        total += square(x)
    return total

assert "numba" not in sys.modules
print(squares(np.arange(4.0)), squares(np.array([np.nan])), end=" ")
print(sum(len(dispatcher.stats.cache_hits) for dispatcher in squares.dispatchers.values()))
"""


def test_cache_of_an_installation_that_cannot_be_written(tmp_path):
    """Files stand where the folders would be made, as permissions do not hold for root."""
    (tmp_path / "kernels.py").write_text(KERNELS)
    (tmp_path / "__pycache__").touch()

    def run(cache):
        places = {"HOME": str(cache), "XDG_CACHE_HOME": str(cache), "NUMBA_CACHE_DIR": ""}
        command = [sys.executable, tmp_path / "kernels.py"]
        return subprocess.check_output(command, env=os.environ | places, text=True).split()

    assert run(tmp_path / "cache") == ["14.0", "nan", "0"]
    assert run(tmp_path / "cache") == ["14.0", "nan", "1"]
    for code in (tmp_path / "cache").rglob("*.nbc"):
        code.write_bytes(code.read_bytes()[:100])
    assert run(tmp_path / "cache") == ["14.0", "nan", "0"]
    assert run(tmp_path / "__pycache__") == ["14.0", "nan", "0"]


def test_cache_is_renewed_when_a_called_kernel_changes(tmp_path):
    head = "from bstats.compiled import kernel\n"
    caller = "from called import number\n@kernel\ndef twice(): return 2 * number()\nprint(twice())"
    (tmp_path / "caller.py").write_text(head + caller)
    for value in (1, 30):
        (tmp_path / "called.py").write_text(f"{head}@kernel\ndef number(): return {value}")
        assert int(subprocess.check_output([sys.executable, tmp_path / "caller.py"])) == 2 * value


def mixed(values, out):
    a, b = load(values, 3), load(values, 40)
    store(out, 0, (a + b) * np.float32(2) - turned(a) * np.complex64(1 + 3j))
    store(out, BLOCK, each_times(a, b) + same(0.5))
    transpose(values, 5, out, 2 * BLOCK)


def test_lanes_mean_the_same_in_a_kernel_as_in_numpy():
    values = np.random.default_rng(0).standard_normal(TILE + 5, np.float32)
    found, expected = np.zeros((2, TILE + 2 * BLOCK), np.float32)
    kernel(mixed)(values, found)
    mixed(values, expected)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert expected.all()


def test_a_full_disk_does_not_stop_a_kernel(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    done = subprocess.run(
        [sys.executable, "-B", tmp_path / "kernels.py"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == ["14.0", "nan", "0"], done.stderr
