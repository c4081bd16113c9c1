"""The ensembles of a hybrid: telling them apart among the inputs, and the part that each one adds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import numpy as np

from bstats.arrays import Array, ratio
from bstats.compute.parallel import Threads
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Catalogue, Input, as_list, grouped, scan
from bstats.forecasts.state import State
from bstats.formats.registry import Reader
from bstats.messages import log, quietly
from bstats.parsing import numbers
from bstats.store.b import B
from var.covariance.ensemble_maps import spread_factors
from var.covariance.hirlam import hirlam_part
from var.covariance.hybrid import EnsembleCovariance
from var.covariance.hybrid_choice import choose_hybrid
from var.covariance.kept_choice import Choice, choice_of, kept_choices
from var.covariance.localisation import Diagnosis, Localisation
from var.covariance.members import Members
from var.covariance.parts import Part
from var.covariance.settings import USUAL_BETA, CovarianceSettings, EnsembleSettings
from var.operators.pattern import Pattern


def _by_grid(inputs: list[Input], reader: Reader) -> list[list[Input]]:
    """The inputs of each ensemble. Two ensembles have the same upper-air variable on different grids."""
    try:
        with quietly():
            kinds = [
                [item.kind for item in scan(one, reader=reader).forecasts[0].fields.values()]
                for one in inputs
            ]
    except InputError:  # of a part that cannot stand alone; a real fault shows when all are read together
        return [inputs]
    telling = [[kind for kind in own if kind.aloft] or own for own in kinds]
    groups = list(grouped(range(len(inputs)), lambda n: str(telling[n][0].grid)).values())
    names = [{kind.name for n in group for kind in kinds[n] if kind.aloft} for group in groups]
    return [[inputs[n] for n in group] for group in groups] if set.intersection(*names) else [inputs]


def catalogues_of(settings: EnsembleSettings) -> list[Catalogue]:
    """Each ensemble's forecasts. With weights, or if already indexed, each input is an ensemble."""
    inputs = [] if settings.ensemble is None else as_list(settings.ensemble)
    are_apart = settings.ensemble_weights is not None or all(isinstance(one, Catalogue) for one in inputs)
    if are_apart or len(inputs) == 1:
        return [scan(one) for one in inputs]
    reader = Reader()
    return [scan(group, reader=reader) for group in _by_grid(inputs, reader)]


def _weights(settings: EnsembleSettings, count: int) -> list[float]:
    given = settings.ensemble_weights
    weights = [1.0] * count if given is None else numbers("--ensemble-weights", given)
    if len(weights) != count:
        raise InputError(
            f"--ensemble-weights takes a number for each of the {count} --ensemble; got {given}."
        )
    return weights


def _at_each_time(
    catalogue: Catalogue, b: B, state: State, others: Sequence[datetime | None], lagged: bool, pool: Threads
) -> list[Members]:
    """The members at the state's time; and at each of the ``others``, if the ensemble has some of those."""
    every = catalogue.forecasts
    members = Members.like(catalogue, state, b.variables, pool, lagged)
    members = replace(members, selection=replace(members.selection, compact=state.large))
    later = {valid: members.at_time(every, valid) for valid in others}
    members = members.in_memory(pool)
    if not any(later.values()):
        return [members]
    if absent := [str(valid) for valid, found in later.items() if found is None]:
        log.warning("The ensemble lacks the times %s, which get the analysis's increment.", listing(absent))
    log.info("The ensemble's covariances follow it in time (4D-EnVar).")
    return [members, *(found.in_memory(pool) if found else members for found in later.values())]


@dataclass(frozen=True)
class _Alone:
    """The hybrid that one ensemble would give."""

    part: Part | None
    share: float  # of the variance
    reached: Array  # (row,)
    factors: list[Pattern] | None  # of the static part, as ``spread_factors`` gives them
    diagnosis: Diagnosis | None
    choice: Choice


def _alone(
    times: list[Members], b: B, state: State, settings: CovarianceSettings, whole_torus: bool, pool: Threads
) -> _Alone:
    given = settings.hybrid
    if lengths := given.lengths:
        edges, depth = given.wavelengths(lengths), given.vertical_localisation
        localisation, diagnosis = Localisation(lengths, edges, depth, given.shift or 0.0), None
        share, maps = 1 - 1 / (given.beta_static or USUAL_BETA), given.ensemble_maps
    else:
        diagnosis = choose_hybrid(times[0], b, state, given, settings.plain, pool)
        localisation, share, maps = diagnosis.localisation, diagnosis.weight, diagnosis.maps
    shape, part = b.torus.shape if whole_torus else b.grid.shape, None
    by_scale = diagnosis.by_scale if diagnosis else given.maps_by_scale
    factors = spread_factors(times[0], maps, by_scale, pool) if maps else None
    on_plane = partial(EnsembleCovariance, times, state, localisation, given.alpha_variance, pool)
    if share and settings.plain:
        part = hirlam_part(on_plane, b, shape, pool)
    elif share:
        part = on_plane(shape).part(iterated=whole_torus)
    return _Alone(
        part,
        share,
        times[0].reached,
        factors,
        diagnosis,
        choice_of(localisation, share, maps or 0.0, by_scale),
    )


def _mean_factors(every: list[_Alone], weights: Array) -> list[Pattern] | None:
    """The patterns whose squares are the weighted mean of the ensembles' own."""
    mapped = [(one.factors, weight) for one, weight in zip(every, weights, strict=True) if one.factors]
    if not mapped:
        return None
    result, most = [], max((factors for factors, _ in mapped), key=len)
    for window, like in enumerate(most):
        result.append(mean := Pattern.flat(weights.shape[1], like.points))
        for factors, weight in mapped:
            squares = factors[window % len(factors)].squares_at(like.points)
            mean.squares[...] += weight[:, None, None] * (squares - 1)
        np.maximum(mean.squares, 0, out=mean.squares)
    return result


@dataclass(frozen=True)
class Hybrid:
    """The weighted mean of the hybrids that the ensembles would give alone.

    In each row, those ensembles count that reach it. The static B has all the variance that they leave.
    """

    parts: list[Part]
    static_share: Array  # (row,)
    times: int = 1
    factors: list[Pattern] | None = None  # of the static part: for each window, or one for all
    diagnosis: Diagnosis | None = None  # what was chosen for the first ensemble
    choices: Sequence[Choice] = ()  # the options that give each ensemble's hybrid

    @classmethod
    def of(
        cls,
        b: B,
        state: State,
        other_times: Sequence[datetime | None],
        settings: CovarianceSettings,
        whole_torus: bool,
        pool: Threads,
    ) -> "Hybrid":
        catalogues, every = catalogues_of(settings.hybrid), []
        if not catalogues:
            return cls([], np.ones(b.layout.size))
        given = _weights(settings.hybrid, len(catalogues))
        lagged, kept = settings.hybrid.time_lagged, kept_choices(settings.hybrid, len(catalogues))
        ensembles = [_at_each_time(own, b, state, other_times, lagged, pool) for own in catalogues]
        times = max(map(len, ensembles))
        for catalogue, members, weight, choice in zip(catalogues, ensembles, given, kept, strict=True):
            if len(given) > 1:
                log.info("The ensemble of %s has the weight %.2f.", catalogue.origin, weight / sum(given))
            own = settings.changed(**choice)
            every.append(_alone(members * (times // len(members)), b, state, own, whole_torus, pool))
            settings = settings.changed(alpha_variance={})  # its members are the first ensemble's
        weights = np.array([weight * one.reached for weight, one in zip(given, every, strict=True)])
        return cls._mean(every, ratio(weights, weights.sum(axis=0)), times)

    @classmethod
    def _mean(cls, every: list[_Alone], weights: Array, times: int) -> "Hybrid":
        """``weights`` are (ensemble, row)."""
        parts, static_share = [], np.ones(weights.shape[1])
        for one, weight in zip(every, weights, strict=True):
            if one.part is not None:
                parts.append(one.part.weighted(np.sqrt(np.tile(one.share * weight, times))[:, None, None]))
                static_share -= one.share * weight
        factors = every[0].factors if len(every) == 1 else _mean_factors(every, weights)
        chosen = every[0].diagnosis, [one.choice for one in every]
        return cls(parts, static_share.round(12).clip(0), times if parts else 1, factors, *chosen)
