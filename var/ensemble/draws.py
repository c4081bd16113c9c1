"""``perturb``: random perturbations with the covariance B."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from bstats import ranges
from bstats.arrays import Array
from bstats.compute.parallel import Threads, threads
from bstats.covariance.layout import Layout
from bstats.exchange.api import any_b
from bstats.forecasts.catalogue import Forecast, Inputs, as_list
from bstats.forecasts.state import State
from bstats.forecasts.state.writing import check_format, output_suffix, write_state
from bstats.formats import handles
from bstats.messages import log
from bstats.paths import PathLike, check_outputs, expand_quietly, output_folder
from bstats.settings import takes
from bstats.store.b import B
from bstats.variables import own_variables
from var.analysis import load_background
from var.covariance.settings import CovarianceSettings, StaticSettings
from var.covariance.total import Covariance
from var.limits import keep_physical
from var.options import DrawSettings


def draws(b: B, state: State, static: StaticSettings, seed: int, pool: Threads) -> Iterator[Array]:
    """Endless draws (row, y, x) from B, in the variables that the state has. Seed and number set each one."""
    root = Covariance.of(b, state, [], CovarianceSettings(static=static), pool).root
    return (root.forward(np.random.default_rng([seed, n]).standard_normal(root.domain)) for n in count())


def member_path(folder: Path, state: State, number: int, native: bool) -> Path:
    return folder / f"member_{number:03d}{output_suffix(state, native)}"


def numbers_of(members: list[Forecast]) -> list[int]:
    """The members' own numbers; or their places, if several starts share those."""
    own = [f.member if isinstance(f.member, int) else int(f.member.split()[-1]) for f in members]
    return own if len(set(own)) == len(own) else list(range(1, len(own) + 1))


@takes(DrawSettings)
@handles.closing_files()
@own_variables()
def perturb(
    b: B | PathLike,
    background: Inputs,
    output: PathLike,
    *,
    members: int = 10,
    seed: int = 0,
    native: bool = False,
    **options: Any,
) -> list[Path]:
    """Write members 1, 2, ... into a folder, each the background plus a draw from B. Returns their paths."""
    ranges.check(members=members, seed=seed)
    settings = DrawSettings.of(options)
    folder, background = output_folder(output), as_list(background)
    covariance = any_b(b, background)
    with threads() as pool:
        state, _ = load_background(covariance, background, settings.background, pool)
        paths = [member_path(folder, state, number + 1, native) for number in range(members)]
        check_format(state, paths[0], native)
        check_outputs(paths, expand_quietly([b, *background]))
        layout = Layout(
            tuple(name for name in covariance.variables if name in state.layout), len(state.levels)
        )
        endless = draws(covariance, state, settings.static, seed, pool)
        for number, (path, draw) in enumerate(zip(paths, endless, strict=False), 1):
            keep_physical(state, layout, draw, settings.limits.cap_saturation)
            member = state.plus(layout, draw).cut_at_zero(layout.variables)
            write_state(member, path, layout.variables, "Perturbed forecast", number, native)
    log.info("Wrote %d members in %s", members, folder)
    return paths
