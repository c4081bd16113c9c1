"""The commands that ``var`` adds to ``bstats``."""

from typing import Annotated, Any

import var
from bstats.cli.options import Workers, also, option, output

BFile = Annotated[str, option("B.nc", "The B file.", "--b")]
Background = Annotated[
    list[str], option("FILE", "The forecast to correct; repeat if it is in several files.")
]


def _analysis(
    rednmc: Annotated[float | None, option("X", "Multiply sigma_b by this. Default: 1.")] = None,
    member: Annotated[int | None, option("N", "The member, if the background holds several.")] = None,
    time: Annotated[str | None, option("TIME", "The valid time, if the background holds several.")] = None,
    outer_loops: Annotated[int | None, option("N", "Default: 2 with relative humidity, else 1.")] = None,
    max_iterations: Annotated[int | None, option("N", "In each outer loop. Default: 200.")] = None,
    tolerance: Annotated[
        float | None, option("X", "Stop when the gradient falls to this share. Default: 1e-4.")
    ] = None,
    extension: Annotated[
        int | None, option("N", "Width of the extension zone. Default: from B's correlations.")
    ] = None,
    workers: Workers = None,
) -> None:
    """The options of every analysis."""


@also(_analysis)
def analyse(
    b: BFile,
    background: Background,
    output: Annotated[str, output("FILE", "The analysis: GRIB if the background is, unless named *.nc.")],
    obs: Annotated[list[str] | None, option("FILE", "Observations; may be repeated.")] = None,
    increment: Annotated[str | None, option("FILE", "Also write the increment, as NetCDF.")] = None,
    feedback: Annotated[
        str | None, option("FILE", "Also write each observation's departures, as CSV.")
    ] = None,
    **options: Any,
) -> None:
    """Make a 3D-Var analysis."""
    print(var.analyse(b, background, obs or [], output, increment=increment, feedback=feedback, **options))


@also(_analysis)
def single_obs(
    b: BFile,
    background: Background,
    output: Annotated[str, output("DIR", "The folder for the increment, the feedback and the figure.")],
    variable: Annotated[str, option("NAME", "t (default), q, u, v, rh or sp.")] = "t",
    lat: Annotated[float | None, option("DEG", "Default: the middle of the domain.")] = None,
    lon: Annotated[float | None, option("DEG", "Default: the middle of the domain.")] = None,
    pressure_hpa: Annotated[float | None, option("HPA", "Default: the level nearest 500 hPa.")] = None,
    innovation: Annotated[float | None, option("X", "In SI units. Default: a typical size.")] = None,
    error: Annotated[float | None, option("X", "In SI units. Default: a typical size.")] = None,
    **options: Any,
) -> None:
    """Draw the increment that one observation makes."""
    where: dict[str, Any] = {"lat": lat, "lon": lon, "pressure_hpa": pressure_hpa}
    print(
        var.single_obs(
            b, background, output, variable=variable, innovation=innovation, error=error, **where, **options
        )
    )
