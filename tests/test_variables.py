"""The table of variables is all that a new variable needs."""

import subprocess
import sys
from pathlib import Path

import bstats

ROW = '    _hydrometeor("hail", "hail", cf=("qh",), grib2=(0, 1, 31), wrf=("QHAIL",), fa=("HAIL",)),\n'
USE = """
import sys, types, bstats
table = sys.modules["bstats.variables"] = types.ModuleType("bstats.variables")
exec(sys.stdin.read(), vars(table))
import var
from tests.tracers import tiny
dataset = tiny().rename(rwmr="QH")
b = bstats.estimate(dataset, variables="t,hail")
print(repr(bstats.diagnose(b)))
print(var.single_obs(b, dataset.isel(member=[0]), variable="hail", pressure_hpa=700))
"""


def test_one_more_variable_is_one_more_row():
    table = Path(bstats.__file__).with_name("variables.py").read_text()
    longer = table.replace(")\n# fmt: on", f"{ROW})\n# fmt: on")
    root = Path(__file__).parents[1]
    done = subprocess.run([sys.executable, "-c", USE], input=longer, text=True, capture_output=True, cwd=root)
    assert "hail [g/kg]" in done.stdout and "hail by t_u" in done.stdout, done.stderr
    assert "1 of 1 used" in done.stdout
