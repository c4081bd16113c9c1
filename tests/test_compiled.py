"""Kernels, and where their compiled code is kept."""

import os
import subprocess
import sys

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
print(squares(np.arange(4.0)), squares(np.array([np.nan])), len(squares._dispatcher.stats.cache_hits))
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
    assert run(tmp_path / "__pycache__") == ["14.0", "nan", "0"]
