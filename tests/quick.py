"""Ways to run whole recipes and commands at a fraction of their cost."""

from contextlib import contextmanager
from unittest import mock

from matplotlib.figure import Figure

import bstats
import var.problem
from bstats.figures import style
from bstats.paths import shipped


def figures():
    """Every figure is laid out and written, but coarsely and with plain fonts."""
    return mock.patch.dict(style.RC, {"savefig.dpi": 50, "pdf.fonttype": 3})


def ensembles():
    """A recipe's synthetic ensembles cover the same area with a ninth of the points, on at most 4 levels."""
    whole = bstats.SyntheticEnsemble

    def coarse(**options):
        asked = whole(**options)
        sizes = {"nx": asked.nx // 3, "ny": asked.ny // 3, "levels": min(asked.levels, 4)}
        return whole(**options | sizes | {"spacing_km": 3 * asked.spacing_km})

    return mock.patch("bstats.SyntheticEnsemble", coarse)


def few_members(folder):
    """The sample's ensemble has 6 members, which are linked in this folder."""
    whole = shipped("data") / "storm"
    (folder / "storm" / "ensemble").mkdir(parents=True)
    for path in [*whole.glob("*.grib2"), *sorted(whole.glob("ensemble/*"))[:6]]:
        (folder / "storm" / path.relative_to(whole)).symlink_to(path)
    return mock.patch("bstats.cli.data.shipped", lambda name: folder)


@contextmanager
def sketched():
    """Sheets are drawn and laid out, but saved blank. Analyses stop early."""
    save, minimise = Figure.savefig, var.problem.minimise

    def blank(figure, path):
        for ax in figure.axes:
            ax.set_visible(False)
        save(figure, path)

    def briefly(*arguments):
        return minimise(*arguments[:-1], arguments[-1].changed(max_iterations=4))

    with (
        figures(),
        mock.patch.object(Figure, "savefig", blank),
        mock.patch("var.problem.minimise", briefly),
    ):
        yield
