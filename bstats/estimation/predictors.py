"""Which earlier links of the balance chain each optional variable is regressed on."""

from collections.abc import Mapping

from bstats.covariance.layout import Layout
from bstats.errors import InputError, listing
from bstats.parsing import Words, words
from bstats.variables import PSI, SPECTRAL_WIND, control, is_optional, original, predictor

Predictors = Mapping[str, list[str]]  # the links, for each variable whose predictors were chosen

NONE = "none"


def chosen_predictors(given: Mapping[str, Words], layout: Layout) -> dict[str, list[str]]:
    """The option ``--predictors``, checked. A choice of all earlier links is no choice, and is left out."""
    links, chosen = list(layout.blocks), {}
    optional = {word: link for link in links if is_optional(link) for word in (original(link), link)}
    for word, names in given.items():
        if (link := optional.get(str(word).lower())) is None:
            raise InputError(
                f"--predictors is for the variables that --variables adds to the default ones "
                f"({listing(dict.fromkeys(optional.values())) or 'here none'}); got '{word}'."
            )
        earlier = links[: links.index(link)]
        if (some := _links(link, names or (), earlier)) != earlier:
            chosen[link] = some
    return chosen


def _links(predictand: str, given: Words, earlier: list[str]) -> list[str]:
    """Those of the earlier links that are named, as a variable or as the predictor that they give."""
    meant = {
        word: [link] for link in earlier for word in (original(link), link, control(link), predictor(link))
    }
    if PSI in earlier:
        meant["wind"] = list(SPECTRAL_WIND)
    names = [word.lower() for word in words(given)]
    if names == [NONE]:
        return []
    for name in names:
        if name not in meant:
            raise InputError(
                f"--predictors: '{name}' cannot predict {predictand}. Give {NONE}, or some of those before "
                f"it in the chain: {listing(map(predictor, earlier), 20) or 'there are none'}."
            )
    return [link for link in earlier if any(link in meant[name] for name in names)]


def ties(layout: Layout, chosen: Predictors) -> set[tuple[int, int]]:
    """The regressions to make, as the numbers of the predictand's and the predictor's links."""
    links = list(layout.blocks)
    return {(i, j) for i, link in enumerate(links) for j in range(i) if links[j] in chosen.get(link, links)}
