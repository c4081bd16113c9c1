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
from bstats.leave_out.twins import MOST_CASES, Product, Twins, dense_bytes, summed, weighted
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


@dataclass(frozen=True)
class Trials:
    """The twin experiments of an estimate, as far as they are known before its long work."""

    job: Job
    network: Network
    halves: list[list[Series]]
    masks: list[dict[str, Array]]  # of the cases that each half is tried on, (case, 1, column)

    @classmethod
    def of(cls, series: list[Series], job: Job, pool: Threads) -> "Trials":
        network = Network.of(job.layout, job.selection.grid.shape, job.rim.width)
        halves = _halves(series) if len(used(series)) >= FEWEST_FORECASTS else []
        return cls(
            job, network, halves, [_masks(_pairs(other), job, network, pool) for other in halves[::-1]]
        )

    @property
    def bytes(self) -> int:
        """The memory of the covariances that are tried: each half's classes and its whole domain."""
        of_classes = (dense_bytes(self.network, _ever(mask)) for own in self.masks for mask in own.values())
        inverse = 4 * (self.network.layout.size * self.network.soundings) ** 2
        return sum(of_classes) + len(self.halves) * (dense_bytes(self.network) + 3 * inverse)

    def prepared(self, estimate: Estimator, pool: Threads) -> Iterator[_Half]:
        for own, other, masks in zip(self.halves, self.halves[::-1], self.masks, strict=True):
            try:
                with quietly():
                    b = estimate(used(own), self.network)
            except InputError:  # too little for a B, which is said when neither half has one
                continue
            if b.classes.keys() - {MIXED}:
                yield self._half(
                    b, _pairs(other), {n: mask for n, mask in masks.items() if n in b.classes}, pool
                )
            del b  # before the next is made

    def _half(self, b: B, pairs: list[Pair], masks: dict[str, Array], pool: Threads) -> _Half:
        network = self.network

        def errors(pair: Pair) -> Array:
            fields = (evaluate(pair, self.job.selection, unit) for unit in network.units)
            return network.stacked([network.picked(unit) for unit in fields])

        # Each forecast of a pair is the background once.
        twins = Twins(b, network, np.repeat(pool.map(errors, pairs), 2, axis=0))
        classes = {name: twins.product_within(b.classes[name], _ever(mask)) for name, mask in masks.items()}
        return _Half(twins, classes, masks)


def _ever(mask: Array) -> Array:
    """The columns that a class reaches in any case."""
    return np.asarray(mask.any(axis=(0, 1)))


def _masks(pairs: list[Pair], job: Job, network: Network, pool: Threads) -> dict[str, Array]:
    """Each class's smoothed mask (case, 1, column), with each forecast of the pairs as the background."""
    classifier = job.classifier
    assert isinstance(classifier, Classifier)

    def of_case(forecast: Forecast) -> list[Array]:
        labels = classifier.labels(forecast)
        inside = ((labels == number).astype(float) for number in range(len(classifier.rules)))
        return [
            ndimage.gaussian_filter(one, MASK_SMOOTHING, mode="nearest")[network.j, network.i]
            for one in inside
        ]

    by_case = np.array(pool.map(of_case, [forecast for pair in pairs for forecast in pair]))
    return {name: by_case[:, number, None] for number, name in enumerate(classifier.rules)}


def _scores(halves: list[_Half], strengths: dict[str, float]) -> Array:
    """The analysis error of each pair of forecasts, as the mean of its two cases, which share their error."""
    return np.concatenate([half.score(strengths) for half in halves]).reshape(-1, 2).mean(axis=1)


def with_strengths(b: B, trials: Trials, estimate: Estimator, pool: Threads) -> B:
    """A copy of ``b`` in which each class that can be tried on members left out has its strength."""
    halves = list(trials.prepared(estimate, pool))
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
    return replace(
        b, classes=dict(b.classes) | {name: _noted(b.classes[name], strengths[name]) for name in names}
    )


def trusted_like(whole: B, part: B) -> B:
    """The B of a part of the sample, whose classes have the strengths that the whole sample gave them."""
    strengths = {name: own.setup.strength for name, own in whole.classes.items()}
    classes = {n: b if (s := strengths.get(n)) is None else _noted(b, s) for n, b in part.classes.items()}
    return replace(part, classes=classes)


def _noted(b: B, strength: float) -> B:
    provenance = replace(b.provenance, options=b.provenance.options | {"strength": strength})
    return replace(b, setup=replace(b.setup, strength=strength), provenance=provenance)
