"""How far an analysis should trust each class, found on forecasts that its B was not made from.

The heterogeneous B cuts all correlations at the edges of a class, and each class's B is noisier than the
whole domain's. So an analysis gives a class only a share of its mask, its strength, and the whole domain's B
the rest.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from bstats.arrays import Array
from bstats.classes.classifier import Classifier
from bstats.classes.rules import MIXED
from bstats.compute.parallel import Threads
from bstats.errors import InputError
from bstats.forecasts.catalogue import Forecast
from bstats.lazy import ndimage
from bstats.leave_out.network import Network
from bstats.leave_out.search import Gain, best_of
from bstats.leave_out.twins import MOST_CASES, Product, Twins, summed, weighted
from bstats.messages import log, quietly
from bstats.sampling.job import Job
from bstats.sampling.samples import Series, evaluate, used
from bstats.store.b import B

STRENGTHS = (0.0, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0)
FEWEST_FORECASTS = 8
MASK_SMOOTHING = 1.5  # points, as in the analysis

Estimator = Callable[[list[Forecast], Network], B]  # as the user's own B was made, on the network's levels
Pair = tuple[Forecast, ...]


@dataclass(frozen=True)
class _Half:
    """The B of one half of the sample, tried on the other."""

    twins: Twins
    classes: dict[str, Product]
    masks: dict[str, Array]  # (case, 1, column), from each case's background

    def score(self, strengths: dict[str, float]) -> Array:
        shares = {name: strengths[name] * mask for name, mask in self.masks.items()}
        rest = np.maximum(1 - sum(shares.values(), np.zeros((1, 1, self.twins.network.j.size))), 0)
        parts = [weighted(self.classes[name], np.sqrt(share)) for name, share in shares.items()]
        return self.twins.score(summed(weighted(self.twins.static, np.sqrt(rest)), *parts))


def _halves(series: list[Series]) -> list[list[Series]]:
    """Two halves of a sample: alternate dates or, if there is one date, its first and its last members."""
    if len(series) > 1:
        return [series[::2], series[1::2]]
    terms = tuple(dict.fromkeys(series[0].terms))
    return [[replace(series[0], terms=part)] for part in (terms[: len(terms) // 2], terms[len(terms) // 2 :])]


def _pairs(series: list[Series]) -> list[Pair]:
    """Forecasts that can play background and truth for each other, spread over the sample."""
    pairs: list[Pair] = []
    for one in series:
        pairs += one.terms if len(one.terms[0]) == 2 else [a + b for a, b in pairwise(one.terms)]
    return pairs[:: -(-2 * len(pairs) // MOST_CASES)]


def _half(b: B, pairs: list[Pair], job: Job, network: Network, pool: Threads) -> _Half:
    assert isinstance(job.classifier, Classifier)
    classifier, names = job.classifier, [name for name in job.classifier.rules if name in b.classes]

    def errors(pair: Pair) -> Array:
        fields = (evaluate(pair, job.selection, unit) for unit in network.units)
        return network.stacked([network.picked(unit) for unit in fields])

    def masks(forecast: Forecast) -> Array:
        labels = classifier.labels(forecast)
        inside = np.array([labels == list(classifier.rules).index(name) for name in names], float)
        return ndimage.gaussian_filter(inside, MASK_SMOOTHING, mode="nearest", axes=(1, 2))[
            :, network.j, network.i
        ]

    twins = Twins(
        b, network, np.repeat(pool.map(errors, pairs), 2, axis=0)
    )  # each of a pair is the background once
    by_case = np.array(pool.map(masks, [forecast for pair in pairs for forecast in pair]))
    classes: dict[str, Product] = {name: twins.product(b.classes[name]) for name in names}
    return _Half(twins, classes, {name: by_case[:, n, None] for n, name in enumerate(names)})


def _tried_halves(series: list[Series], job: Job, estimate: Estimator, pool: Threads) -> Iterator[_Half]:
    network, halves = Network.of(job.layout, job.selection.grid.shape, job.rim.width), _halves(series)
    for own, other in (halves, halves[::-1]):
        try:
            with quietly():
                b = estimate(used(own), network)
        except InputError:  # too little for a B, which is said when neither half has one
            continue
        if b.classes.keys() - {MIXED}:
            yield _half(b, _pairs(other), job, network, pool)


def _scores(halves: list[_Half], strengths: dict[str, float]) -> Array:
    """The analysis error of each pair of forecasts, as the mean of its two cases, which share their error."""
    return np.concatenate([half.score(strengths) for half in halves]).reshape(-1, 2).mean(axis=1)


def with_strengths(b: B, series: list[Series], job: Job, estimate: Estimator, pool: Threads) -> B:
    """A copy of ``b`` in which each class that can be tried on members left out has its strength."""
    enough = len(used(series)) >= FEWEST_FORECASTS
    halves = list(_tried_halves(series, job, estimate, pool)) if enough else []
    names = [name for name in b.classes if any(name in half.classes for half in halves)]
    if not names:
        log.info(
            "The sample is too small to try the classes on members left out; an analysis trusts them fully."
        )
        return b
    score = partial(_scores, halves)
    start = {name: 0.2 for half in halves for name in half.classes}
    strengths, scores = best_of(score, dict.fromkeys(start, STRENGTHS), start)
    gain = Gain.of(scores, score(dict.fromkeys(start, 0.0)))
    if gain.shown:
        chosen = ", ".join(f"{name} {strengths[name]:g}" for name in names)
        log.info(
            "Strength in an analysis, chosen by leaving members out: %s. Expected gain: %s.", chosen, gain
        )
    else:
        strengths = dict.fromkeys(names, 0.0)
        log.info(
            "On members left out the classes gained only %s, so their strength in an analysis is 0.", gain
        )
    return replace(b, classes=b.classes | {name: _noted(b.classes[name], strengths[name]) for name in names})


def _noted(b: B, strength: float) -> B:
    provenance = replace(b.provenance, options=b.provenance.options | {"strength": strength})
    return replace(b, setup=replace(b.setup, strength=strength), provenance=provenance)
