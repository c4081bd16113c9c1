"""The hybrid's weight, localisation, shifts and maps, chosen by leaving each member out in turn."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.errors import InputError
from bstats.forecasts.selection import Unit
from bstats.forecasts.state import State
from bstats.geometry.grid import Grid
from bstats.leave_out.network import Network
from bstats.leave_out.search import Gain, best_of
from bstats.leave_out.twins import FEWEST_MEMBERS, Product, summed, weighted
from bstats.maps.scaling import scaling
from bstats.messages import log
from bstats.store.b import B
from bstats.variables import describe
from var.covariance.bands import between, low_passed_at, shifted, split_scales
from var.covariance.ensemble_maps import variances_left_out
from var.covariance.hybrid_twins import HybridTwins
from var.covariance.localisation import Diagnosis, Localisation
from var.covariance.members import Members
from var.covariance.sampling_noise import moments_of, sampling_noise
from var.covariance.settings import BAND_EDGE, EnsembleSettings

WEIGHTS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 0.95)
DEPTHS = (0.2, 0.3, 0.5, 0.8, 1.5, None)
GAPS = (0, 2, 3, 4)  # rungs between the lengths of neighbouring bands; with 0 there is one band
SHIFTS = (0.35, 0.6, 0.9)
MAPS = (0.0, 0.5, 0.8, 1.0)
LEAST_GAIN = 0.002  # for which maps or members are worth what they cost
START = {"weight": 0.3, "gap": 3, "depth": 0.5}


@dataclass(frozen=True)
class _Choice:
    weight: float
    localisation: Localisation
    scores: Array


def _flags(diagnosis: Diagnosis) -> str:
    """The options that give the same analysis."""
    own, beta = diagnosis.localisation, 1 / (1 - diagnosis.weight) if diagnosis.weight < 1 else np.inf
    options = {"beta-static": f"{beta:.4g}", "localisation": ",".join(f"{x / 1e3:g}" for x in own.lengths)}
    more = {"vertical-localisation": own.depth, "shift": own.shift, "ensemble-maps": diagnosis.maps}
    flags = [f"--{name} {value}" for name, value in (options | more).items() if value]
    return " ".join(flags + ["--maps-by-scale"] * diagnosis.by_scale)


def _rungs(grid: Grid) -> list[float]:
    """Lengths in metres, of two digits, that are √2 apart: from a grid step to twice the domain."""
    step, extent = max(grid.spacing), max(grid.nx * grid.spacing[0], grid.ny * grid.spacing[1])
    return [float(f"{step * 2 ** (n / 2):.2g}") for n in range(int(2 * np.log2(2 * extent / step)) + 1)]


def _sampled(members: Members, network: Network, pool: Threads) -> tuple[Array, list[Array]]:
    """The members at the columns, (rung, member, row, column): low-passed at each rung, and last whole.

    Also the moments of the fields that have a spread; of amounts that are mostly zero, only if all are such.
    """
    grid = members.selection.grid
    edges = [BAND_EDGE * length for length in _rungs(grid)]
    patchy = all(describe(name).patchy for name in network.layout.variables)

    def sample(unit: Unit) -> tuple[dict[str, Array], list[Array]]:
        columns, moments = {}, []
        for name, deviations in members.deviations(unit).items():
            fields = deviations.astype(np.float32, copy=False)
            columns[name] = low_passed_at(fields, edges, grid.spacing, network.j, network.i)
            if deviations.any() and describe(name).patchy == patchy:
                moments.append(moments_of(deviations, grid))
        return columns, moments

    columns, moments = zip(*pool.map(sample, network.units), strict=True)
    return network.stacked(columns), [one for some in moments for one in some]


def _localised(trial: HybridTwins, passed: Array, grid: Grid, guess: float, fixed: dict[str, Any]) -> _Choice:
    """The best localisation without shifts.

    Three bands' lengths lie on rungs, a gap apart, around one near ``guess``.
    """
    rungs = _rungs(grid)

    def bands_of(choice: dict[str, Any]) -> list[int]:
        wanted = choice["rung"] + choice["gap"] * np.array([1, 0, -1])
        return sorted(set(np.clip(wanted, 0, len(rungs) - 1).tolist()), reverse=True)

    def score(choice: dict[str, Any]) -> Array:
        used = bands_of(choice)
        product = trial.localised(between(passed[[*used[1:], -1]]), [rungs[n] for n in used], choice["depth"])
        return trial.score(choice["weight"], [(1.0, product)])

    ladders = {"rung": range(len(rungs)), "weight": WEIGHTS, "depth": DEPTHS, "gap": GAPS}
    start = START | fixed | {"rung": int(np.abs(np.log(np.divide(rungs, guess))).argmin())}
    choice, scores = best_of(score, {name: ladders[name] for name in ladders if name not in fixed}, start)
    lengths = [rungs[n] for n in bands_of(choice)]
    edges = [BAND_EDGE * length for length in lengths[1:]]
    return _Choice(choice["weight"], Localisation(lengths, edges, choice["depth"]), scores)


def _with_shifts(
    trial: HybridTwins, members: Members, plain: _Choice, shifts: tuple[float, ...], free: bool, pool: Threads
) -> _Choice:
    """The best of the ``shifts`` for the same localisation; and the weight again, if it is ``free``."""
    own, network, spacing = plain.localisation, trial.twins.network, members.selection.grid.spacing
    copies = [replace(own, shift=shift).copies(spacing) for shift in shifts]

    def sample(unit: Unit) -> dict[str, Array]:
        """(shift, copy, band, member, column) of each field."""
        columns: dict[str, Array] = {}
        for name, deviations in members.deviations(unit).items():
            bands = split_scales(deviations.astype(np.float32, copy=False), own.wavelengths, spacing)
            taken = [[shifted(bands, steps, network.j, network.i) for _, steps in some] for some in copies]
            columns[name] = np.array(taken)
        return columns

    sampled = network.stacked(pool.map(sample, network.units))

    @lru_cache(maxsize=1)
    def products(shift: float) -> list[tuple[float, Product]]:
        pairs = zip(copies[shifts.index(shift)], sampled[shifts.index(shift)], strict=True)
        return [(share, trial.localised(bands, own.lengths, own.depth)) for (share, _), bands in pairs]

    start = {"shift": shifts[len(shifts) // 2], "weight": plain.weight}
    if free:  # more members earn more weight
        start["weight"] = min(WEIGHTS, key=lambda weight: abs(weight - 1.6 * plain.weight))
    ladders = {"shift": shifts, "weight": WEIGHTS if free else (plain.weight,)}
    choice, scores = best_of(lambda one: trial.score(one["weight"], products(one["shift"])), ladders, start)
    return _Choice(choice["weight"], replace(own, shift=choice["shift"]), scores)


def _mapped(
    trial: HybridTwins, members: Members, given: float | None, by_scale: bool, pool: Threads
) -> float:
    """Scale the trial's static part by the members' spread, at the ``given`` strength or else the best."""
    twins = trial.twins
    variances = variances_left_out(members, twins.network, by_scale, pool)
    products: list[Product] = trial.windows() if by_scale else [twins.static]

    def static(strength: float) -> Product:
        return summed(
            *(weighted(own, scaling(v, strength)) for own, v in zip(products, variances, strict=True))
        )

    if (strength := given) is None:
        choice, scores = best_of(lambda one: twins.score(static(one["maps"])), {"maps": MAPS}, {"maps": 0.8})
        strength = choice["maps"] if _is_worthwhile(Gain.of(scores, twins.reference)) else 0.0
    trial.static = static(strength) if strength else twins.static
    return strength


def _is_worthwhile(gain: Gain) -> bool:
    return gain.shown and gain.mean > LEAST_GAIN


def _fixed(settings: EnsembleSettings, plain: bool) -> dict[str, Any]:
    fixed: dict[str, Any] = {"gap": 0, "depth": None} if plain else {}
    if settings.beta_static:
        fixed["weight"] = 1 - 1 / settings.beta_static
    if settings.vertical_localisation:
        fixed["depth"] = settings.vertical_localisation
    return fixed


def choose_hybrid(
    members: Members, b: B, state: State, settings: EnsembleSettings, plain: bool, pool: Threads
) -> Diagnosis:
    """Choose what ``settings`` leave open. If ``plain``, the localisation has one length and no depth."""
    if (count := len(members.forecasts)) < FEWEST_MEMBERS:
        raise InputError(
            f"--localisation auto needs {FEWEST_MEMBERS} members or more, and there are {count}. "
            "Give a length in km."
        )
    network = Network.of(b.layout, state.grid.shape, b.setup.rim)
    passed, moments = _sampled(members, network, pool)
    if not moments:
        raise InputError(f"{members.forecasts[0]}: the ensemble has no spread. Give members that differ.")
    noise, trial = sampling_noise(moments, state.grid), HybridTwins(b, state, network, passed[-1], pool)

    free, maps = settings.beta_static is None, 0.0
    by_scale = settings.maps_by_scale or settings.ensemble_maps is None
    if settings.ensemble_maps or (settings.ensemble_maps is None and free):
        maps = _mapped(trial, members, settings.ensemble_maps, by_scale, pool)
    choice = _localised(trial, passed, state.grid, noise.length, _fixed(settings, plain))
    del passed
    if settings.shift:
        choice = _with_shifts(trial, members, choice, (settings.shift,), free, pool)
    elif settings.shift is None and free:
        more = _with_shifts(trial, members, choice, SHIFTS, free, pool)
        choice = more if Gain.of(more.scores, choice.scores).shown else choice

    own, without = choice.localisation, trial.twins.score(trial.static)
    gain, added = Gain.of(choice.scores, trial.twins.reference), Gain.of(choice.scores, without)
    diagnosis = Diagnosis(*noise[:3], own.middle, choice.weight, own, maps, gain.mean, by_scale and maps > 0)
    if free and not _is_worthwhile(added):
        log.warning(
            "The ensemble's covariances are not used: on members left out they gained only %s.", added
        )
        gain = Gain.of(without, trial.twins.reference)
        diagnosis = replace(diagnosis, weight=0.0, gain=gain.mean)
    if diagnosis.weight or maps:
        log.info(
            "Chosen by leaving members out: %s. Expected gain over the static B: %s.", _flags(diagnosis), gain
        )
    return diagnosis
