"""The package as it is built and installed."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import xarray as xr

import bstats
import var

ROOT = Path(__file__).parents[2]


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True, **options)


def test_demo_runs_from_a_wheel_with_no_network(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    code = """
import sys
def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise RuntimeError("the demo used the network")
sys.addaudithook(refuse)
import bstats.cli.main
print(bstats.__file__)
bstats.cli.main.main(["demo", "-o", "demo"])
"""
    environment = {key: value for key, value in os.environ.items() if key not in ("BSTATS_DATA", "DISPLAY")}
    printed = python(code, cwd=tmp_path, env=environment | {"PYTHONPATH": str(tmp_path / "site")})
    assert printed.stdout.startswith(str(tmp_path / "site")) and "Synthetic data" in printed.stdout
    assert "\x1b" not in printed.stderr and "Reading forecasts" in printed.stderr
    feedback = pd.read_csv(tmp_path / "demo" / "feedback.csv").query("variable == 't'")
    assert feedback["o_minus_a"].std() < 0.6 * feedback["o_minus_b"].std()
    assert xr.load_dataset(tmp_path / "demo" / "diagnostics.nc", group="sigma_b")["t"].dims == ("level",)
    assert (tmp_path / "demo" / "analysis.grib2").read_bytes().startswith(b"GRIB")
    assert list((tmp_path / "demo").rglob("sigma_b.pdf"))


def test_help_loads_no_scientific_library():
    assert python("import sys, bstats.cli.main; print('numpy' in sys.modules)").stdout.strip() == "False"


def test_estimate_on_grib_loads_neither_xarray_nor_pandas(small_files, tmp_path):
    code = f"import sys, bstats; bstats.estimate({str(small_files[0].parent)!r}, 'B.nc'); print(*sys.modules)"
    assert not {"xarray", "pandas"} & set(python(code, cwd=tmp_path).stdout.split())
    assert (tmp_path / "B.nc").exists()


def test_bstats_never_imports_var():
    lines = [
        line.split() for path in (ROOT / "bstats").rglob("*.py") for line in path.read_text().splitlines()
    ]
    assert not [
        words for words in lines if words[:1] in (["import"], ["from"]) and words[1].split(".")[0] == "var"
    ]


def test_every_public_name_exists_and_is_documented():
    for package in (bstats, var):
        assert all(getattr(package, name).__doc__ for name in package.__all__)
