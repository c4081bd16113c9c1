import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

import bstats
from bstats.cli.main import main
from bstats.messages import collected_warnings
from bstats.paths import shipped
from tests import quick

gc.set_threshold(100_000)  # as the command does; the search for garbage is a tenth of the time
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The path of a real file or folder under BSTATS_DATA."""

    def find(name):
        path = Path(os.environ.get("BSTATS_DATA", "BSTATS_DATA-is-not-set"), name)
        if not path.exists():
            stop = pytest.fail if os.environ.get("BSTATS_REQUIRE_DATA") else pytest.skip
            stop(f"real data absent: set BSTATS_DATA to a folder that holds {name}")
        return path

    return find


@pytest.fixture
def cli(capsys):
    """Run the command, check its exit status, and return all that it printed."""

    def run(*arguments, status=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert (stopped.value.code or 0) == status, printed.err
        return printed.err if status else printed.out + printed.err

    return run


@pytest.fixture(scope="session")
def small():
    return bstats.SyntheticEnsemble(nx=40, ny=32, levels=4, members=5, dates=2)


@pytest.fixture(scope="session")
def small_files(small, tmp_path_factory):
    return small.write(tmp_path_factory.mktemp("small"))


@pytest.fixture(scope="session")
def small_dataset(small):
    return small.to_dataset()


@pytest.fixture(scope="session")
def small_b(small_files):
    return bstats.estimate(small_files)


@pytest.fixture(scope="session")
def small_b_file(small_b, tmp_path_factory):
    path = tmp_path_factory.mktemp("b") / "B.nc"
    small_b.save(path)
    return path


@pytest.fixture(scope="session")
def full():
    """144x120 points and 30 samples: the size at which accuracy is stated."""
    return bstats.SyntheticEnsemble(levels=8)


@pytest.fixture(scope="session")
def full_files(full, tmp_path_factory):
    return full.write(tmp_path_factory.mktemp("full"))


@pytest.fixture(scope="session")
def full_b(full_files):
    return bstats.estimate(full_files)


@pytest.fixture(scope="session")
def tiny_dataset():
    statistics = bstats.ErrorStatistics(lengths=(2, 1.5, 1.5, 1.2))
    return bstats.SyntheticEnsemble(
        nx=9, ny=7, levels=2, members=12, dates=1, statistics=statistics
    ).to_dataset()


@pytest.fixture(scope="session")
def tiny_b(tiny_dataset):
    return bstats.estimate(tiny_dataset)


@pytest.fixture(scope="session")
def storm():
    """The shipped WRF sample: ensemble/ with 14 members, background.grib2 and truth.grib2."""
    return shipped("data") / "storm"


@pytest.fixture(scope="session")
def storm_b(storm):
    """With the classes rain, clear and mixed."""
    return bstats.estimate(storm / "ensemble", classes="rain", leave_out=False)


@pytest.fixture
def quick_figures():
    with quick.figures():
        yield


@pytest.fixture
def sketched(tmp_path_factory):
    """For whole recipes and pages of the manual, where the test is that they run and what they write."""
    with quick.ensembles(), quick.few_members(tmp_path_factory.mktemp("data")), quick.sketched():
        yield


@pytest.fixture
def warnings():
    with collected_warnings() as lines:
        yield lines
