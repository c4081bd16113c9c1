"""Searching for the settings that score best, and judging whether their gain is more than noise."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bstats.arrays import Array, ratio


@dataclass(frozen=True)
class Gain:
    """The share by which the root mean square analysis error falls, and its standard error."""

    mean: float
    error: float

    @classmethod
    def of(cls, scores: Array, reference: Array) -> "Gain":
        change = ratio(reference - scores, reference.mean())
        return cls(1 - float(1 - change.mean()) ** 0.5, float(change.std(ddof=1) / change.size**0.5 / 2))

    @property
    def shown(self) -> bool:
        """Whether the gain stands out from the noise of so few cases."""
        return self.mean > self.error

    def __str__(self) -> str:
        return f"{100 * self.mean:.1f}% ± {100 * self.error:.1f}"


def best_of(
    score: Callable[[dict[str, Any]], Array],
    ladders: Mapping[str, Sequence[Hashable]],
    start: Mapping[str, Any],
) -> tuple[dict[str, Any], Array]:
    """The choice of least mean score, and its scores. Each value in turn climbs its ladder while it gains."""
    tried: dict[tuple[Hashable, ...], Array] = {}

    def mean(choice: dict[str, Any]) -> float:
        if (key := tuple(choice.values())) not in tried:
            tried[key] = score(choice)
        return float(tried[key].mean())

    best, before = dict(start), None
    while best != before:
        before = best
        for name, ladder in ladders.items():
            place = ladder.index(best[name])
            for further in (ladder[place + 1 :], ladder[:place][::-1]):
                for value in further:
                    if not mean(best | {name: value}) < mean(best):
                        break
                    best = best | {name: value}
                if best[name] != ladder[place]:
                    break
    mean(best)
    return best, tried[tuple(best.values())]
