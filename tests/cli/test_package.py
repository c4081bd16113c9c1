"""The package as it is built and installed."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import bstats
import var

ROOT = Path(__file__).parents[2]


def python(code, *arguments, **options):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True, **options)


@pytest.fixture(scope="module")
def from_a_wheel(tmp_path_factory):
    """Run the command as a wheel holds it, outside the checkout and with no network."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True
    )
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(folder / "site")
    shutil.copy(ROOT / "tests" / "quick.py", folder)
    code = """
import sys
def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise RuntimeError("the demo used the network")
sys.addaudithook(refuse)
import bstats.cli.main, quick
print(bstats.__file__)
with quick.figures(), quick.ensembles():
    bstats.cli.main.main()
"""
    environment = {key: value for key, value in os.environ.items() if key not in ("BSTATS_DATA", "DISPLAY")}

    def run(*arguments):
        printed = python(code, *arguments, cwd=folder, env=environment | {"PYTHONPATH": str(folder / "site")})
        assert printed.stdout.startswith(str(folder / "site"))
        return printed

    return run


def test_storm_runs_from_a_wheel_with_no_network(from_a_wheel, tmp_path):
    printed = from_a_wheel("run", "storm", "-o", tmp_path, "--workers", "1")
    assert len((printed.stdout + printed.stderr).splitlines()) < 50
    assert printed.stderr.splitlines()[-1].endswith(f"Open {tmp_path / 'index.html'}")
    assert {path.suffix for path in (tmp_path / "report").iterdir()} == {".html", ".pdf", ".png", ""}
    assert "seeded errors" in (tmp_path / "report" / "numbers" / "sigma_b.txt").read_text()
    scores = pd.read_csv(tmp_path / "figures" / "scores.csv").query("variable in ('u', 'v', 't', 'q')")
    rmse = scores.groupby(["experiment", "variable"])["rmse"].mean()
    assert (rmse["analysis"] < 0.8 * rmse["forecast"]).all()


def test_demo_runs_from_a_wheel_with_no_network(from_a_wheel, tmp_path):
    printed = from_a_wheel("demo", "-o", tmp_path / "demo")
    assert "Synthetic data" in printed.stdout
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
