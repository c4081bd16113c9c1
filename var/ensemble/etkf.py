"""``etkf``: analysis members about a variational analysis."""

import json
from dataclasses import asdict, dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.compute.parallel import Threads, threads
from bstats.covariance.layout import Layout
from bstats.errors import InputError, listing
from bstats.exchange.api import any_b
from bstats.forecasts.catalogue import Inputs, as_list, scan
from bstats.forecasts.choice import select, shared_with, variables_in
from bstats.forecasts.selection import Unit
from bstats.forecasts.state import State, pick, require_same_geometry
from bstats.forecasts.writing import write_state
from bstats.formats import handles
from bstats.messages import log
from bstats.parsing import Numbers, numbers
from bstats.paths import PathLike, check_outputs, expand_quietly, output_folder, write_text
from bstats.store.b import B
from bstats.store.netcdf import FORMAT_VERSION
from var.covariance.masks import boundary_weight
from var.covariance.members import Members, keep_time
from var.ensemble.draws import draws, member_path
from var.ensemble.transform import Inflation, symmetric_transform
from var.observations.load import Observations, as_sources, load
from var.observations.operator import ObservationOperator
from var.observations.screening import USED, screen
from var.options import Settings


@dataclass(frozen=True)
class Rescaling:
    paths: list[Path]
    observations: int
    inflation: float  # of variance

    def __repr__(self) -> str:
        return (
            f"{len(self.paths)} analysis members from {self.observations} observations; variance inflated "
            f"by {self.inflation:.3f}"
        )


def _carried(path: Path, valid: str) -> Inflation:
    """The inflation before this cycle; also when this cycle is being run again."""
    if not path.exists():
        return Inflation()
    try:
        stored = json.loads(path.read_text(encoding="utf-8-sig"))
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: has format version {stored['format_version']}. Upgrade bstats.")
        inflation = Inflation(**stored["before" if stored["valid"] == valid else "after"])
        if not 0 < inflation.factor * inflation.last_ratio < np.inf:
            raise ValueError("the factor is not positive")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: is not an inflation file ({error}). Remove it to start from 1.") from None
    return inflation


def _perturbations(members: Members, state: State, pool: Threads) -> Array:
    """(member, row, y, x)."""
    layout = members.layout
    result = np.empty(
        (len(members.forecasts), layout.size, *state.grid.shape), np.float32 if state.large else float
    )

    def one(unit: Unit) -> None:
        for name, values in members.deviations(unit).items():
            result[:, layout[name].start + unit[1]] = values

    pool.map(one, members.selection.units)
    return result


def _observed(
    members: Members, table: pd.DataFrame, settings: Settings, pool: Threads
) -> tuple[Array, Array]:
    """Innovations of the ensemble mean, and Y, both over the observation errors."""
    values, statuses = [], []
    for forecast in members.forecasts:
        state = State.load(forecast, members.selection, pool)
        operator = ObservationOperator(table, state, state.layout)
        values.append(operator.values()), statuses.append(operator.status)  # type: ignore[func-returns-value]
    seen = np.column_stack(values)
    status = np.where((np.array(statuses) == USED).all(axis=0), USED, "unusable").astype(object)
    departures = (table["value"] - seen.mean(axis=1)).fillna(table["innovation"])
    table = table.assign(
        o_minus_b=departures, sigma_b=seen.std(axis=1, ddof=1), sigma_o=table["error"] * settings.sigmao_coef
    )
    earlier = table["status"] == USED if "status" in table else True  # a feedback file has been screened
    settings = replace(settings, first_guess_check=0) if "status" in table else settings
    used = (screen(table, status, state.grid, state.forecast.valid, settings) == USED) & np.asarray(earlier)
    if not used.any():
        log.warning("No observation can be used, so the perturbations are only moved to the analysis.")
    error, seen = table["sigma_o"].to_numpy()[used], seen[used]
    return departures.to_numpy()[used] / error, (seen - seen.mean(axis=1, keepdims=True)) / error[:, None] / (
        len(values) - 1
    ) ** 0.5


def _relax(
    perturbations: Array,
    layout: Layout,
    host: Members,
    centre: State,
    zone: int,
    top: list[float],
    pool: Threads,
) -> None:
    """To the host's perturbations: fully at the edge, and above the lower pressure of ``top``."""
    if len(host.forecasts) != len(perturbations):
        raise InputError(
            f"{host.forecasts[0]}: the host has {len(host.forecasts)} members, and the ensemble "
            f"{len(perturbations)}. Give one for each."
        )
    inner = boundary_weight(centre.grid.shape, zone) if zone else np.ones(())
    below = np.clip(np.log(centre.levels.pressure() / (100 * top[1])) / np.log(top[0] / top[1]), 0, 1)

    def one(unit: Unit) -> None:
        own = inner * (1 if unit[0] == "lnsp" else below[unit[1]])
        for name, values in host.deviations(unit).items():
            row = layout[name].start + unit[1]
            perturbations[:, row] = own * perturbations[:, row] + (1 - own) * values

    pool.map(
        one,
        [unit for unit in host.selection.units if unit[0] == "lnsp" or not host.selection.unreached[unit[1]]],
    )


@handles.closing_files()
def etkf(
    inputs: Inputs,
    analysis: Inputs,
    obs: Observations,
    output: PathLike,
    *,
    inflation: PathLike | None = None,
    b: B | PathLike | None = None,
    additive: float = 0.0,
    seed: int | None = None,
    host: Inputs | None = None,
    boundary_zone: int = 8,
    stratosphere: Numbers = (100, 50),
    errors: PathLike | None = None,
    sigmao_coef: float = 1.0,
    time_window: float = 3.0,
    time_check: bool = True,
) -> Rescaling:
    """Write an analysis member for each forecast member. The options are those of ``bstats etkf``."""
    settings = Settings.of({"sigmao_coef": sigmao_coef, "time_window": time_window, "time_check": time_check})
    top, folder, obs = numbers("--stratosphere", stratosphere), output_folder(output), as_sources(obs)
    if len(top) != 2 or not top[0] > top[1] > 0:
        raise InputError(
            "--stratosphere takes the hPa where relaxation begins and is full, such as 100,50; got "
            f"{stratosphere}."
        )
    if not 0 <= additive < np.inf or bool(additive) != (b is not None):
        raise InputError("Additive inflation needs both --b and --additive above 0.")
    table, catalogue, centres = load(obs, errors), scan(inputs), scan(analysis)
    centres.forecasts = [pick(centres)]
    with threads() as pool:
        keep_time(catalogue, centres.forecasts[0], "ensemble")
        centre = State.load(
            centres.forecasts[0],
            select(centres, sorted(variables_in(centres) & variables_in(catalogue)) or None),
            pool,
        )
        members = Members.like(catalogue, centre, centre.layout.variables, pool)
        if not members.selection.direct:
            raise InputError(
                f"{members.forecasts[0]}: is not on the grid and levels of the analysis ({centre.grid}; "
                f"{centre.levels}). Give its own members."
            )
        states = [State(forecast, members.selection, centre.values) for forecast in members.forecasts]
        labels = [
            f.member if isinstance(f.member, int) else int(f.member.split()[-1]) for f in members.forecasts
        ]
        paths = [member_path(folder, state, label) for state, label in zip(states, labels, strict=True)]
        check_outputs(
            [*paths, inflation],
            expand_quietly(
                [
                    *as_list(inputs),
                    *as_list(analysis),
                    *obs,
                    b,
                    errors,
                    *as_list([] if host is None else host),
                ]
            ),
        )
        valid = str(centre.forecast.valid)
        before = Inflation() if inflation is None else _carried(Path(inflation), valid)
        innovations, observed = _observed(members, table, settings, pool)
        after = before if inflation is None else before.updated(innovations, observed)
        perturbations, layout = _perturbations(members, centre, pool), members.layout
        weights = after.factor**0.5 * symmetric_transform(observed)
        for row in range(layout.size):
            perturbations[:, row] = np.tensordot(weights, perturbations[:, row], 1)
        if b is not None:
            static = any_b(b, analysis)
            require_same_geometry(static, centre.grid, centre.levels, str(centre.forecast))
            rows = layout.rows(name for name in static.variables if name in layout)
            start = (
                int(f"{centre.forecast.valid:%Y%m%d%H%M}") if centre.forecast.valid else 0
            )  # new noise in each cycle
            for own, draw in zip(
                perturbations,
                islice(draws(static, centre, additive, start if seed is None else seed, pool), len(paths)),
                strict=True,
            ):
                own[rows] += draw
            perturbations -= perturbations.mean(axis=0)
        if host is not None:
            hosts = scan(host)
            shared = tuple(shared_with(hosts, layout.variables))
            _relax(
                perturbations,
                layout,
                Members.like(hosts, centre, shared, pool),
                centre,
                boundary_zone,
                top,
                pool,
            )
            log.info("Relaxed to the host in %s.", listing(shared))
    for state, label, path, own in zip(states, labels, paths, perturbations, strict=True):
        member = state.plus(layout, own)
        if "q" in layout:
            np.maximum(member["q"], np.minimum(centre["q"], 0), out=member["q"])
        write_state(member, path, layout.variables, "Analysis member", label)
    if inflation is not None:
        write_text(
            inflation,
            json.dumps(
                {
                    "format_version": FORMAT_VERSION,
                    "valid": valid,
                    "before": asdict(before),
                    "after": asdict(after),
                },
                indent=1,
            ),
        )
    return Rescaling(paths, innovations.size, after.factor)
