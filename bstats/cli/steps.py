"""The steps that a recipe can take. Other packages add theirs through the entry points ``bstats.steps``."""

import glob
import shutil
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypedDict, Unpack

import bstats
from bstats.figures import presentation
from bstats.paths import PathLike, atomic, check_outputs, existing, output_folder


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


def collect(named: Mapping[str, PathLike], output: PathLike) -> None:
    """Copy figures into one folder under new names, such as a paper's numbers, with numbers and captions.

    Each is given by its PNG file.
    """
    folder = output_folder(output)
    for name, given in named.items():
        png = existing(given, "a figure's PNG file")
        parts = 1 + sum(1 for _ in png.parent.glob(f"{glob.escape(png.stem)}_[2-9].png"))
        source = presentation.current().place(png.parent, png.stem, "", parts)
        copy = presentation.current().place(folder, Path(name).name, "", parts)
        check_outputs(copy.files, source.files)
        for old, new in zip(source.files, copy.files, strict=True):
            with atomic(new) as partial_file:
                shutil.copyfile(existing(old, "a file of a figure"), partial_file)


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
    steps |= {"synthetic": lambda: synthetic, "say": lambda: say, "collect": lambda: collect}
    return steps | {plugin.name: plugin.load for plugin in entry_points(group="bstats.steps")}
