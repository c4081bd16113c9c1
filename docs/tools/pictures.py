"""Redraw the manual's pictures from the tutorial and the papers' recipes: make pictures"""

import tempfile
from contextlib import chdir
from functools import partial
from pathlib import Path

from PIL import Image

import bstats
import bstats.figures
from bstats.figures.presentation import presented
from bstats.figures.sheet import Sheet
from docs.tools.snippets import ROOT, follow

NOTE = "WRF ensemble of one storm, with seeded errors."
FIGURES = ("overview", "report/sigma_b", "report/cross_covariance", "one/single_obs", "scores/profiles")
PAPERS = ("heterogeneous-b", "sigma-b-maps", "large-scale-jk", "hybrid")
SCALE, COLOURS = 0.5, 64  # which keep each file small


def draw_overview() -> None:
    trees = {"rain": bstats.diagnose("B.rain.nc"), "clear air": bstats.diagnose("B.clear.nc")}
    panels = [partial(bstats.figures.sigma_b, trees, field) for field in ("vo", "d", "q")]
    panels.append(partial(bstats.figures.length_scale, trees, "t"))
    Sheet("overview", "", panels, 4, 1.3).save(".")


def keep(figure: Path, name: str) -> None:
    """Store a figure among the manual's pictures. A narrow figure stays narrow."""
    picture = Image.open(figure).convert("RGB")
    picture = picture.resize([round(SCALE * size) for size in picture.size], Image.Resampling.LANCZOS)
    picture = picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)
    picture.save(ROOT / "docs" / "pictures" / name, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder), presented(note=NOTE):
        follow("docs/tutorial.md", ["--quiet"], ["sh"])
        draw_overview()
        for name in FIGURES:
            keep(path := Path(f"{name}.png"), path.name)
    for recipe in PAPERS:
        with tempfile.TemporaryDirectory() as folder:
            for path in (bstats.run(recipe, folder) / "paper").glob("*.png"):
                keep(path, f"{recipe}-{path.name}")
