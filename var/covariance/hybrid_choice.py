"""The hybrid's weight and localisation, chosen by leaving each member out in turn."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.covariance.twins import FEWEST_MEMBERS, MOST_CASES, Gain, Network, Product, Twins, best_of
from bstats.errors import InputError
from bstats.forecasts.selection import Unit
from bstats.forecasts.state import State
from bstats.geometry.grid import Grid
from bstats.messages import log
from bstats.store.b import B
from bstats.variables import describe
from var.covariance.bands import between, keep_variance, low_passes
from var.covariance.localisation import Diagnosis, Localisation, log_pressures
from var.covariance.members import Members
from var.covariance.sampling_noise import moments_of, sampling_noise
from var.covariance.settings import BAND_EDGE, EnsembleSettings
from var.operators.ensemble import gaussian

WEIGHTS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 0.95)
DEPTHS = (0.2, 0.3, 0.5, 0.8, 1.5, None)
GAPS = (0, 2, 3, 4)  # rungs between the lengths of neighbouring bands; with 0 there is one band
START = {"weight": 0.3, "gap": 3, "depth": 0.5}


def _rungs(grid: Grid) -> list[float]:
    """Lengths in metres, of two digits, that are √2 apart: from a grid step to twice the domain."""
    step, extent = max(grid.spacing), max(grid.nx * grid.spacing[0], grid.ny * grid.spacing[1])
    return [float(f"{step * 2 ** (n / 2):.2g}") for n in range(int(2 * np.log2(2 * extent / step)) + 1)]


def _left_out(deviations: Array) -> Array:
    """From (..., member, row, column) to the others' perturbations, (..., case, member, row, column)."""
    count = deviations.shape[-3]
    cases = np.arange(min(count, MOST_CASES))
    others = deviations[..., None, :, :, :] + deviations[..., cases, None, :, :] / (count - 1)
    others[..., cases, cases, :, :] = 0
    return np.asarray(others / (count - 2) ** 0.5)


@dataclass(frozen=True)
class _Trial:
    twins: Twins
    rungs: list[float]
    passed: Array  # (rung, member, row, column): scales above each rung's band edge; and last, all scales
    distances: Array  # (column, sounding), in metres
    heights: Array  # ln p of each row

    def lengths(self, choice: dict[str, Any]) -> list[int]:
        """The rung of each band, longest first."""
        rungs = choice["rung"] + choice["gap"] * np.array([1, 0, -1])
        return sorted(set(np.clip(rungs, 0, len(self.rungs) - 1).tolist()), reverse=True)

    def _ensemble(self, choice: dict[str, Any]) -> Product:
        """As ``EnsembleCovariance`` has it. Bands of lengths a and b are localised with their mean square."""
        rungs = self.lengths(choice)
        lengths = np.array(self.rungs)[rungs]
        squares = np.add.outer(lengths**2, lengths**2) / 2
        overlap = np.outer(lengths, lengths) / squares
        bands = _left_out(between(self.passed[[*rungs[1:], -1]]))
        keep_variance(bands, overlap, members=-3)
        horizontal = np.zeros((len(rungs), len(rungs), *self.distances.shape), np.float32)
        for a, b in product(range(len(rungs)), repeat=2):
            horizontal[a, b] = overlap[a, b] * gaussian(self.distances, squares[a, b] ** 0.5).round(6)
        steps = np.subtract.outer(self.heights, self.heights)
        vertical = gaussian(steps, choice["depth"] or np.inf).round(6).astype(np.float32)
        observed = np.ascontiguousarray(bands[..., : self.twins.network.soundings])

        def apply(values: Array, columns: int) -> Array:
            weights = np.concatenate(vertical @ (observed * values[:, None]), axis=-1)
            result = np.zeros((*values.shape[:2], columns), np.float32)
            for band, spread in zip(
                observed if columns == values.shape[2] else bands, horizontal, strict=True
            ):
                alpha = weights.reshape(-1, weights.shape[-1]) @ np.hstack(spread[:, :columns]).T
                result += np.einsum("kmrc,kmrc->krc", band, alpha.reshape(band.shape))
            return result

        return apply

    def score(self, choice: dict[str, Any]) -> Array:
        weight, ensemble, static = float(choice["weight"]), self._ensemble(choice), self.twins.static
        return self.twins.score(
            lambda x, columns: weight * ensemble(x, columns) + (1 - weight) * static(x, columns)
        )


def _sampled(
    members: Members, network: Network, rungs: list[float], pool: Threads
) -> tuple[Array, list[Array]]:
    """``_Trial.passed`` in the fields' units, and the moments of those fields that have a spread."""
    grid, edges = members.selection.grid, [BAND_EDGE * length for length in rungs]
    smooth_only = not all(describe(name).patchy for name in network.layout.variables)

    def sample(unit: Unit) -> tuple[dict[str, Array], list[Array]]:
        columns, moments = {}, []
        for name, deviations in members.deviations(unit).items():
            fields = deviations.astype(np.float32)
            passed = [low[:, network.j, network.i] for low in low_passes(fields, edges, grid.spacing)]
            columns[name] = np.array([*passed, fields[:, network.j, network.i]])
            if deviations.any() and not (smooth_only and describe(name).patchy):
                moments.append(moments_of(deviations, grid))
        return columns, moments

    columns, moments = zip(*pool.map(sample, network.units), strict=True)
    return network.stacked(columns), [one for some in moments for one in some]


def _trial(
    members: Members, b: B, state: State, network: Network, rungs: list[float], passed: Array
) -> _Trial:
    count, (dx, dy) = len(members.forecasts), state.grid.spacing
    gaps = np.isnan(state.values[:, network.j, network.i]).any(axis=0) | ~passed[-1].any(axis=(0, 1))
    twins = Twins(b, network, np.where(gaps, np.nan, passed[-1, :MOST_CASES] * (count / (count - 1)) ** 0.5))
    north, east = (np.subtract.outer(index, index[: network.soundings]) for index in (network.j, network.i))
    rows = [members.layout[name].start + level for name, level in network.rows]
    heights = log_pressures(members.layout, state.levels)[rows]
    return _Trial(
        twins, rungs, (passed * twins.scale).astype(np.float32), np.hypot(east * dx, north * dy), heights
    )


def choose_hybrid(
    members: Members, b: B, state: State, settings: EnsembleSettings, by_scale: bool, pool: Threads
) -> Diagnosis:
    """What ``settings`` leave open. Without ``by_scale`` there is one band."""
    if (count := len(members.forecasts)) < FEWEST_MEMBERS:
        raise InputError(
            f"--localisation auto needs {FEWEST_MEMBERS} members or more, and there are {count}. "
            "Give a length in km."
        )
    network, rungs = (
        Network.of(b.layout, state.grid.shape, b.provenance.options.get("rim", 0)),
        _rungs(state.grid),
    )
    passed, moments = _sampled(members, network, rungs, pool)
    if not moments:
        raise InputError(f"{members.forecasts[0]}: the ensemble has no spread. Give members that differ.")
    noise, trial = sampling_noise(moments, state.grid), _trial(members, b, state, network, rungs, passed)

    fixed: dict[str, Any] = {} if by_scale else {"gap": 0}
    if settings.beta_static:
        fixed["weight"] = 1 - 1 / settings.beta_static
    if settings.vertical_localisation:
        fixed["depth"] = settings.vertical_localisation
    ladders = {"rung": range(len(rungs)), "weight": WEIGHTS, "depth": DEPTHS, "gap": GAPS}
    start = START | fixed | {"rung": int(np.abs(np.log(np.divide(rungs, noise.length))).argmin())}
    choice, scores = best_of(trial.score, {k: v for k, v in ladders.items() if k not in fixed}, start)

    lengths = [rungs[rung] for rung in trial.lengths(choice)]
    localisation = Localisation(lengths, [BAND_EDGE * length for length in lengths[1:]], choice["depth"])
    gain = Gain.of(scores, trial.twins.reference)
    diagnosis = Diagnosis(*noise[:3], rungs[choice["rung"]], choice["weight"], localisation, gain.mean)
    if gain.shown or settings.beta_static:
        log.info(
            "Chosen by leaving members out: %s. Expected gain over the static B: %s.", _flags(diagnosis), gain
        )
        return diagnosis
    log.warning(
        "The ensemble is not used: on members left out, the best hybrid gained only %s. %s would use it.",
        gain,
        _flags(diagnosis),
    )
    return replace(diagnosis, weight=0.0, gain=0.0)


def _flags(diagnosis: Diagnosis) -> str:
    """The options that give the same analysis."""
    beta = f"{1 / (1 - diagnosis.weight):.4g}" if diagnosis.weight < 1 else "inf"
    lengths = ",".join(f"{length / 1e3:g}" for length in diagnosis.localisation.lengths)
    depth = diagnosis.localisation.depth
    return f"--beta-static {beta} --localisation {lengths}" + (
        f" --vertical-localisation {depth:g}" if depth else ""
    )
