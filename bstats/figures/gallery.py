"""The standard set of figures for one or several B."""

import textwrap
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from bstats.figures import curves, matrices, style
from bstats.figures.sheet import Panel, Sheet
from bstats.messages import log
from bstats.paths import PathLike, output_folder

Trees = Mapping[str, xr.DataTree]
MAIN, BALANCED = ("vo", "d", "t", "q"), ("d", "t", "q")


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


def sheets(trees: Trees) -> list[Sheet]:
    make, profiles = partial(sheet, trees), ("u", "v", *MAIN)
    pairs = ("d_pb", "t_pb", "t_d", "q_pb", "q_d", "q_t") if len(trees) == 1 else ("t_pb", "q_d", "q_t")
    every = [
        make(
            "sigma_b",
            "Background-error standard deviation against pressure. Bands are 95% intervals.",
            overlaid(trees, curves.sigma_b, "sigma_b", profiles),
        ),
        make(
            "length_scale",
            "Daley's horizontal length-scale against pressure. Bands are 95% intervals.",
            overlaid(trees, curves.length_scale, "length_scale", profiles),
        ),
        make(
            "spectrum",
            "Variance for each unit of ln wavenumber, near 500 hPa. The domain mean is left out.",
            overlaid(trees, curves.spectrum, "spectrum", MAIN),
            2,
            0.7,
        ),
        make(
            "correlation_profile",
            "Vertical correlation with the level nearest to 500 hPa.",
            overlaid(trees, curves.correlation_profile, "vertical_correlation", MAIN),
            2,
            0.7,
        ),
        make(
            "vertical_correlation",
            "Correlation between levels, over all scales.",
            side_by_side(trees, matrices.vertical_correlation, "vertical_correlation", MAIN),
            2,
            0.75,
        ),
        make(
            "vertical_correlation_by_scale",
            "Correlation with the level nearest to 500 hPa, for each horizontal wavelength.",
            side_by_side(
                trees, matrices.vertical_correlation_by_scale, "vertical_correlation_by_scale", MAIN
            ),
            2,
            0.75,
        ),
        make(
            "cross_covariance",
            "Covariance between two variables in one column, level by level.",
            side_by_side(trees, matrices.cross_covariance, "cross_covariance", pairs),
            2,
            0.75,
        ),
        make(
            "explained_variance",
            "Share of each variable's variance that the balance explains, by predictor.",
            side_by_side(trees, curves.explained_variance, "explained_variance", BALANCED, 1),
        ),
        make(
            "explained_variance_by_scale",
            "Share of variance, summed over levels, that the balance explains at each wavelength.",
            side_by_side(
                trees, curves.explained_variance_by_scale, "explained_variance_by_scale", BALANCED, 1
            ),
        ),
        make(
            "explained_variance_corrected",
            "Explained variance less what the regressions would find in pure noise.",
            side_by_side(
                trees,
                partial(curves.explained_variance, corrected=True),
                "explained_variance_corrected",
                BALANCED,
                1,
            ),
        ),
        make(
            "convergence",
            "Standard deviation near 500 hPa as samples are added.",
            overlaid(trees, curves.convergence, "convergence", MAIN),
            2,
            0.6,
        ),
        make(
            "skewness_and_kurtosis",
            "Skewness and excess kurtosis of the errors; both are zero for a Gaussian. Differences show "
            "no skewness.",
            overlaid(trees, curves.skewness, "skewness", ("d", "t", "q"))
            + overlaid(trees, curves.kurtosis, "kurtosis", ("d", "t", "q")),
        ),
    ]
    return [one for one in every if one.panels]


def draw_all(trees: Trees, folder: PathLike, width: str = "double") -> None:
    target, every = output_folder(folder), sheets(trees)
    for one in every:
        one.save(target, width)
    log.info("Drew %d figures in %s", len(every), folder)
