"""bstats's own commands. Each passes its options to the Python function of the same name."""

from typing import Annotated, Any

import typer

import bstats
from bstats.cli.options import (
    Inputs,
    Scheduler,
    Workers,
    also,
    arguments,
    by_variable,
    flag,
    number,
    option,
    output,
    pairs,
)
from bstats.estimation.settings import EstimateSettings
from bstats.forecasts.settings import Choice

Differences = Annotated[str | None, option("KIND", "The samples: members (default), pairs, nmc or lagged.")]
Precision = Annotated[
    float | None, number("precision", "X", "Count the dates that sigma_b within X needs. Default: 0.02.")
]
BFiles = Annotated[list[str], typer.Argument(metavar="B.nc...")]


def demo(
    output: Annotated[str | None, output("DIR", "Where to write. Default: bstats-demo.")] = None,
) -> None:
    """From a synthetic ensemble to B, figures and an analysis."""
    bstats.demo(**arguments(locals()))


def run(
    recipe: Annotated[
        str, typer.Argument(help="A YAML file, or the name of a recipe that ships with bstats.")
    ],
    output: Annotated[
        str | None, output("DIR", "Where to write. Default: out/ and the recipe's name.")
    ] = None,
    workers: Workers = None,
    date: Annotated[str | None, option("TIME", "What {date} stands for. Default: the recipe's own.")] = None,
    variables: Annotated[
        list[str] | None, pairs("NAME=VALUE", "Set a variable of the recipe.", "--set")
    ] = None,
) -> None:
    """Run the steps of a recipe."""
    bstats.run(**arguments(locals()))


def sample(output: Annotated[str | None, output("DIR", "Where to write. Default: storm.")] = None) -> None:
    """Copy out the sample: 16 WRF forecasts of one storm."""
    bstats.sample(**arguments(locals()))


@also(Choice)
def inspect(inputs: Inputs, differences: Differences = None, **options: Any) -> None:
    """Show what the inputs hold, and what estimate would use."""
    print(bstats.inspect(**arguments(locals())))


@also(EstimateSettings)
def estimate(
    inputs: Inputs,
    output: Annotated[str, output("B.nc", "The B file to write.")],
    differences: Differences = None,
    classes: Annotated[
        list[str] | None,
        option("RULE", "rain, or NAME=RULE such as 'deep=refc>35' or land=mask.nc; may be repeated."),
    ] = None,
    paired: Annotated[
        list[str] | None, option("INPUT", "Limited-area members of these host members: also estimate E_kb.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    memory_limit: Annotated[
        str | None, option("SIZE", "For the run, or each dask worker, such as 8GiB. Default: what is free.")
    ] = None,
    **options: Any,
) -> None:
    """Estimate B from ensemble forecasts."""
    bstats.estimate(**arguments(locals()))


def merge(
    inputs: BFiles,
    output: Annotated[str, output("B.nc", "The B file to write.")],
    weights: Annotated[
        str | None, number("weights", "LIST", "What a sample of each file counts. Default: all 1.")
    ] = None,
    half_life: Annotated[
        float | None, number("half_life", "DAYS", "Older files count less, for a running B.")
    ] = None,
) -> None:
    """Join B files into the B of all their samples."""
    bstats.merge(**arguments(locals()))


def diagnose(
    b: Annotated[str, typer.Argument(metavar="B.nc")],
    output: Annotated[str | None, output("FILE", "Also write every diagnostic to this NetCDF file.")] = None,
    figures: Annotated[str | None, option("DIR", "Also draw them in this folder.")] = None,
    precision: Precision = None,
    table: Annotated[str | None, option("FILE", "Also write the tables, as *.tex or *.csv.")] = None,
) -> None:
    """Print sigma_b, length-scales and explained variances."""
    print(repr(bstats.diagnose(**arguments(locals()))))


def report(
    inputs: BFiles,
    output: Annotated[str, output("DIR", "The folder for index.html and its figures.")],
    labels: Annotated[
        list[str] | None, option("TEXT", "One for each file. Default: its name.", "--label")
    ] = None,
    width: Annotated[str | None, option("COLUMN", "single (84 mm) or double (174 mm, the default).")] = None,
    precision: Precision = None,
    reference: Annotated[
        str | None, option("B.nc", "A B to draw in black, such as the operational one.")
    ] = None,
    only: Annotated[str | None, option("LIST", "Draw only these figures, such as sigma_b,spectrum.")] = None,
    fields: Annotated[str | None, option("LIST", "Draw only these fields, in this order: q,t,d,vo.")] = None,
    vertical: Annotated[str | None, option("AXIS", "pressure (default), level or height.")] = None,
    limits: Annotated[
        list[str] | None,
        option(
            "NAME=A,B", "Of axes or colours, such as vertical=1000,200, length_scale=0,80 or sigma_b.t=0,1."
        ),
    ] = None,
    style: Annotated[str | None, option("FILE", "A matplotlib style file, over our own style.")] = None,
) -> None:
    """Draw one or several B, on a page with warnings."""
    bstats.report(**arguments(locals()))


@also(Choice)
def sigmab(
    inputs: Inputs,
    output: Annotated[str, output("FILE", "NetCDF; or GRIB if named *.grib or errgrib*.")],
    b: Annotated[str | None, option("B.nc", "Also map the unbalanced variables of this B.", "--b")] = None,
    plain: Annotated[
        bool, flag("--plain", "The spread as it is: no filter, and no strength is chosen.")
    ] = False,
    filter: Annotated[str | None, option("KIND", "Of sampling noise: optimal (default) or none.")] = None,
    length_scales: Annotated[bool, typer.Option(help="Also map local length-scale and anisotropy.")] = True,
    leave_out: Annotated[bool, typer.Option(help="Find how far an analysis should trust the maps.")] = True,
    workers: Workers = None,
    scheduler: Scheduler = None,
    **options: Any,
) -> None:
    """Make maps of sigma_b from an ensemble."""
    bstats.sigmab(**arguments(locals()))


def draw_maps(
    maps: Annotated[str, typer.Argument(metavar="maps.nc")],
    output: Annotated[str, output("DIR", "The folder for the figures.")],
    pressure_hpa: Annotated[
        float | None, number("pressure_hpa", "HPA", "Take the nearest level. Default: 550.")
    ] = None,
    time: Annotated[str | None, option("TIME", "Default: the first.")] = None,
    places: Annotated[
        list[str] | None, pairs("NAME=LAT,LON", "Draw a time series there; may be repeated.", "--place")
    ] = None,
) -> None:
    """Draw maps of sigma_b, and their time series."""
    bstats.draw_maps(**arguments(locals()))


def convert(
    source: Annotated[
        str, typer.Argument(metavar="IN", help="A B file, a stabal or SABER file, or a be.dat.")
    ],
    output: Annotated[
        str, typer.Argument(metavar="OUT", help="A file; for stabal and SABER, the stem of their names.")
    ],
    to: Annotated[
        str | None, option("FORMAT", "stabal, saber, bifourier or wrfda. Default: a B file.")
    ] = None,
    extension: Annotated[
        str | None,
        number("extension", "N[,N]", "Of stabal and SABER: the model's extension zone. Default: 11."),
    ] = None,
    truncation: Annotated[
        str | None, option("KIND", "Of stabal and SABER: linear (default), quadratic, cubic or NMSMAX,NSMAX.")
    ] = None,
    cv: Annotated[int | None, number("cv", "N", "To wrfda: cv_options 7 (default) or 5.")] = None,
    length_convention: Annotated[
        str | None, option("s|L", "Of be.dat: s in exp(-r²/8s²) (default), or L = 2s.")
    ] = None,
    modes: Annotated[
        str | None, option("KIND", "To wrfda: eigen (default), or scales, which keep each level's width.")
    ] = None,
    balance: Annotated[str | None, option("FILE", "The balance file, if it is not named like IN.")] = None,
    like: Annotated[
        str | None,
        option("FILE", "A forecast or B file, for the grid, levels and mean state of the other program."),
    ] = None,
    spacing: Annotated[float | None, number("spacing", "METRES", "The grid length, without --like.")] = None,
    hybrid_a: Annotated[
        str | None, number("hybrid_a", "LIST", "A of the half levels in Pa, top first, without --like.")
    ] = None,
    hybrid_b: Annotated[
        str | None, number("hybrid_b", "LIST", "B of the half levels, top first, without --like.")
    ] = None,
    onto: Annotated[
        str | None,
        option(
            "FILE", "Move B to the grid and levels of this forecast or B file; or to a grid N,W,S,E,STEP."
        ),
    ] = None,
) -> None:
    """Move B to another grid, or write or read ALADIN's, SABER's and WRFDA's files."""
    bstats.convert(**arguments(locals()))


def edit(
    b: Annotated[str, typer.Argument(metavar="B.nc")],
    output: Annotated[str, output("B.nc", "The B file to write.")],
    sigma: Annotated[
        list[str] | None,
        by_variable(
            "sigma", "Multiply sigma_b, as in q=1.5,wind=0.9 or all=0.8; a profile is t@850=1.2,t@300=1."
        ),
    ] = None,
    length: Annotated[
        list[str] | None, by_variable("length", "Multiply horizontal length-scales, likewise.")
    ] = None,
    depth: Annotated[
        float | None, number("depth", "X", "Multiply the depth of vertical correlations.")
    ] = None,
    taper_top: Annotated[
        str | None,
        number(
            "taper_top", "HPA[,HPA]", "Bring sigma_b to zero from the first to the second, or to the top."
        ),
    ] = None,
    balance: Annotated[bool, typer.Option(help="Keep the covariances between variables.")] = True,
) -> None:
    """Scale B's standard deviations, lengths or depth, or drop its balance."""
    bstats.edit(**arguments(locals()))


def prescribe(
    like: Annotated[str, option("FILE", "A forecast or B file, for the grid, levels and variables.")],
    output: Annotated[str, output("B.nc", "The B file to write.")],
    sigma: Annotated[
        list[str] | None,
        by_variable(
            "sigma", "In SI units, as in wind=2,t=0.7,q=0.001,sp=70; a profile is t@850=1,t@300=0.5."
        ),
    ] = None,
    length: Annotated[
        list[str] | None,
        by_variable("length", "Length-scales in km, likewise. Default: from the grid length."),
    ] = None,
    depth: Annotated[
        float | None, number("depth", "X", "Of vertical correlations, in ln p. Default: 0.15.")
    ] = None,
) -> None:
    """Make a balanced B from a few numbers, without an ensemble."""
    bstats.prescribe(**arguments(locals()))


def wrfbdy(
    analysis: Annotated[str, typer.Argument(help="A WRF file from analyse, etkf or perturb --native.")],
    boundary: Annotated[str, typer.Argument(metavar="WRFBDY", help="The boundaries of that domain.")],
    output: Annotated[str, output("FILE", "The new boundary file.")],
) -> None:
    """Bring WRF's lateral boundaries into line with an analysis."""
    bstats.wrfbdy(**arguments(locals()))


ALL = (
    demo,
    run,
    sample,
    inspect,
    estimate,
    merge,
    diagnose,
    report,
    sigmab,
    draw_maps,
    convert,
    edit,
    prescribe,
    wrfbdy,
)
