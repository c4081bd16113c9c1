"""The standard set of figures for one or several B."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from bstats import variables
from bstats.figures import matrices, profiles, scales, style
from bstats.figures.sheet import Panel, Sheet
from bstats.messages import log
from bstats.paths import PathLike, output_folder

Trees = Mapping[str, xr.DataTree]
COMPARED_PAIRS = ("t_pb", "q_d", "q_t")  # the cross-covariances that there is room for with several B


def caveat(comments: Iterable[str]) -> str:
    """What must be said on the figure itself about where the statistics come from."""
    text = " ".join(comments)
    notes = {
        "Synthetic": "Synthetic data",
        "weather change": "From successive times: weather change, not forecast error",
    }
    return "; ".join(note for mark, note in notes.items() if mark in text)


def _present(trees: Trees, group: str, fields: Iterable[str]) -> list[str]:
    nodes = [tree.children[group].dataset for tree in trees.values() if group in tree.children]
    return [field for field in fields if any(field in node and node[field].notnull().any() for node in nodes)]


def overlaid(
    trees: Trees, function: Callable[..., Axes], group: str, fields: Iterable[str], **options: Any
) -> list[Panel]:
    """A panel for each field, with a curve for each B."""
    return [partial(function, trees, field, **options) for field in _present(trees, group, fields)]


def side_by_side(
    trees: Trees, function: Callable[..., Axes], group: str, fields: Iterable[str], fewest_levels: int = 2
) -> list[Panel]:
    """A panel for each field and each B."""

    def panel(label: str, field: str, ax: Axes) -> None:
        function(trees[label], field, ax)
        if len(trees) > 1:
            ax.set_title(
                f"{style.literal(textwrap.fill(label, 30))}\n{textwrap.fill(ax.get_title('left'), 30)}"
            )

    return [
        partial(panel, label, field)
        for field in fields
        for label, tree in trees.items()
        if _present({label: tree}, group, [field]) and tree[group].sizes.get("level", 1) >= fewest_levels
    ]


def sheet(
    trees: Trees, name: str, caption: str, panels: list[Panel], columns: int = 3, aspect: float = 1.05
) -> Sheet:
    """A sheet whose caption ends by saying what each B was made from."""
    if len(trees) == 3 and len(panels) > 6:
        columns, aspect = 3, max(aspect, 0.9)  # a column for each B
    sources = " ".join(f"{label}: {tree.attrs['comment']}." for label, tree in trees.items())
    return Sheet(
        name,
        f"{caption} {sources}",
        panels,
        columns,
        aspect,
        caveat(t.attrs["comment"] for t in trees.values()),
    )


def added(trees: Trees) -> list[str]:
    """The optional variables that any B has."""
    names = (name for tree in trees.values() for name in tree.attrs.get("variables", "").split())
    return list(dict.fromkeys(filter(variables.is_optional, names)))


def chain(more: Iterable[str] = ()) -> list[str]:
    """The fields of the balance chain that have levels, in order. All but the first have a balanced part."""
    names = (*variables.of_kind("derivative", "scalar"), *more)
    return [name for name in names if not variables.is_surface(name)]


def _size_and_scale(trees: Trees) -> Iterator[Sheet]:
    fields = [*variables.WIND, *chain(), *added(trees)]
    caption = "Background-error standard deviation against pressure. Bands are 95% intervals."
    yield sheet(trees, "sigma_b", caption, overlaid(trees, profiles.sigma_b, "sigma_b", fields))

    caption = "Daley's horizontal length-scale against pressure. Bands are 95% intervals."
    panels = overlaid(trees, profiles.length_scale, "length_scale", fields)
    yield sheet(trees, "length_scale", caption, panels)

    caption = "Variance for each unit of ln wavenumber, near 500 hPa. The domain mean is left out."
    yield sheet(
        trees,
        "spectrum",
        caption,
        overlaid(trees, scales.spectrum, "spectrum", [*chain(), *added(trees)]),
        2,
        0.7,
    )


def _vertical_structure(trees: Trees) -> Iterator[Sheet]:
    name, caption = "vertical_correlation", "Vertical correlation with the level nearest to 500 hPa."
    panels = overlaid(trees, profiles.correlation_profile, name, chain(added(trees)))
    yield sheet(trees, "correlation_profile", caption, panels, 2, 0.7)

    panels = side_by_side(trees, matrices.vertical_correlation, name, chain(added(trees)))
    yield sheet(trees, name, "Correlation between levels, over all scales.", panels, 2, 0.75)

    name = "vertical_correlation_by_scale"
    caption = "Correlation with the level nearest to 500 hPa, for each horizontal wavelength."
    panels = side_by_side(trees, matrices.vertical_correlation_by_scale, name, chain(added(trees)))
    yield sheet(trees, name, caption, panels, 2, 0.75)


def _balance(trees: Trees) -> Iterator[Sheet]:
    balanced = chain(added(trees))[1:]
    predictors = [variables.predictor(variables.PSI), *balanced]
    pairs = [f"{field}_{earlier}" for n, field in enumerate(balanced, 1) for earlier in predictors[:n]]
    name, caption = "cross_covariance", "Covariance between two variables in one column, level by level."
    panels = side_by_side(
        trees, matrices.cross_covariance, name, pairs if len(trees) == 1 else COMPARED_PAIRS
    )
    yield sheet(trees, name, caption, panels, 2, 0.75)

    explained: dict[str, tuple[Callable[..., Axes], str]] = {
        "explained_variance": (
            profiles.explained_variance,
            "Share of each variable's variance that the balance explains, by predictor.",
        ),
        "explained_variance_by_scale": (
            scales.explained_variance_by_scale,
            "Share of variance, summed over levels, that the balance explains at each wavelength.",
        ),
        "explained_variance_corrected": (
            partial(profiles.explained_variance, corrected=True),
            "Explained variance less what the regressions would find in pure noise.",
        ),
    }
    fields = [*chain()[1:], *added(trees)]
    for name, (function, caption) in explained.items():
        yield sheet(trees, name, caption, side_by_side(trees, function, name, fields, fewest_levels=1))


def _sample(trees: Trees) -> Iterator[Sheet]:
    panels = overlaid(trees, scales.convergence, "convergence", [*chain(), *added(trees)])
    yield sheet(trees, "convergence", "Standard deviation near 500 hPa as samples are added.", panels, 2, 0.6)

    caption = (
        "Skewness and excess kurtosis of the errors; both are zero for a Gaussian. Differences show "
        "no skewness."
    )
    panels = overlaid(trees, profiles.skewness, "skewness", chain(added(trees))[1:])
    panels += overlaid(trees, profiles.kurtosis, "kurtosis", chain(added(trees))[1:])
    yield sheet(trees, "skewness_and_kurtosis", caption, panels)


def sheets(trees: Trees) -> list[Sheet]:
    """Those that have something to show, in the order of the report."""
    parts = (_size_and_scale, _vertical_structure, _balance, _sample)
    return [one for part in parts for one in part(trees) if one.panels]


def draw_all(trees: Trees, folder: PathLike, width: str = "double") -> None:
    target, every = output_folder(folder), sheets(trees)
    for one in every:
        one.save(target, width)
    log.info("Drew %d figures in %s", len(every), folder)
