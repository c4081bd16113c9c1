"""The steps that a recipe can take. Other packages add theirs through the entry points ``bstats.steps``."""

from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any, TypedDict, Unpack

import bstats
from bstats.io.paths import PathLike


class EnsembleOptions(TypedDict, total=False):
    nx: int
    ny: int
    levels: int
    members: int
    dates: int
    spacing_km: float
    lat: float
    lon: float
    seed: int


def synthetic(output: PathLike, **options: Unpack[EnsembleOptions]) -> None:
    bstats.SyntheticEnsemble(**options).write(output)


def available() -> dict[str, Callable[[], Callable[..., Any]]]:
    """For each step's name, what loads its function."""
    steps: dict[str, Callable[[], Callable[..., Any]]] = {
        "synthetic": lambda: synthetic,
        "inspect": lambda: bstats.inspect,
        "estimate": lambda: bstats.estimate,
        "diagnose": lambda: bstats.diagnose,
    }
    return steps | {plugin.name: plugin.load for plugin in entry_points(group="bstats.steps")}
