"""The steps that a recipe can take. Other packages add theirs through the entry points ``bstats.steps``."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from importlib.metadata import entry_points
from typing import Any, TypedDict, Unpack

import bstats
from bstats.paths import PathLike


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
    rain_fraction: float
    cell_scale: float
    front: bool
    rim: int


def synthetic(
    output: PathLike,
    error_scale: float = 1.0,
    geostrophic: bool = False,
    slope: float | None = None,
    **options: Unpack[EnsembleOptions],
) -> None:
    """Write a synthetic ensemble; ``error_scale`` multiplies its errors in clear air.

    They are ``geostrophic`` if that is asked, or if they have the ``slope`` of a power law.
    """
    is_geostrophic = geostrophic or slope is not None
    usual = bstats.GeostrophicErrors(slope=slope) if is_geostrophic else bstats.ErrorStatistics()
    sizes: dict[str, Any] = {
        name: error_scale * value for name, value in asdict(usual).items() if name.startswith("sigma")
    }
    bstats.SyntheticEnsemble(statistics=replace(usual, **sizes), **options).write(output)


def say(text: str) -> str:
    """Tell the reader what comes next. A recipe that does so keeps its steps' own notes in log.txt."""
    return text


_OWN = (
    "inspect",
    "estimate",
    "merge",
    "diagnose",
    "report",
    "sigmab",
    "draw_maps",
    "convert",
    "edit",
    "prescribe",
    "wrfbdy",
)


def available() -> dict[str, Callable[[], Callable[..., Any]]]:
    """For each step's name, what loads its function."""
    steps: dict[str, Callable[[], Callable[..., Any]]] = {
        name: partial(getattr, bstats, name) for name in _OWN
    }
    steps["synthetic"], steps["say"] = (lambda: synthetic), (lambda: say)
    return steps | {plugin.name: plugin.load for plugin in entry_points(group="bstats.steps")}
