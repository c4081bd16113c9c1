"""The commands that ``var`` adds to ``bstats``. Each passes its options to the function of the same name."""

from typing import Annotated, Any

import typer

import var
from bstats.cli.options import (
    Inputs,
    Scheduler,
    Workers,
    also,
    arguments,
    flag,
    number,
    option,
    output,
    pairs,
)
from bstats.forecasts.settings import TIME_LAGGED
from bstats.messages import is_verbose, scores_in_short, tabulated
from var.covariance.settings import CovarianceSettings
from var.observations.settings import AssimilationSettings
from var.options import AnalysisSettings, DrawSettings, MachineSettings, TransformSettings
from var.verification.settings import VerificationSettings

MOST_ROWS = 12  # of a table that is printed unasked

BFile = Annotated[str, option("B.nc", "The B file, or a stabal .cv file.", "--b")]
Background = Annotated[list[str], option("FILE", "The forecast; repeat if it is in several files.")]
Obs = Annotated[
    list[str] | None,
    option("FILE", "CSV, BUFR, PrepBUFR, little_r, ob.ascii, IODA, ODB-2, vobs or radar; may be repeated."),
]
Leads = Annotated[str | None, number("leads", "LIST", "Use only these forecast leads, in hours.")]
Seed = Annotated[int | None, number("seed", "N", "Of the random numbers. Default: 0.")]
Figures = Annotated[str | None, option("DIR", "Also draw figures in this folder.")]
Experiments = Annotated[
    list[str],
    pairs("NAME=INPUT", "Its forecasts; repeat for each. The first is the control.", "--experiment"),
]
Scores = Annotated[str, output("DIR", "The folder for the scores and figures.")]
Native = Annotated[
    bool, typer.Option("--native", help="Write a copy of the input in its own format, with the new fields.")
]
Onto = Annotated[
    str | None, option("FILE", "Work on the grid of this forecast or B file, or on a new one: N,W,S,E,STEP.")
]
Members = Annotated[str, output("DIR", "The folder for the members.")]


def _exit_if_failed(result: "var.Analysis") -> None:
    if not all(passed for *_, passed in result.checks):
        raise typer.Exit(1)


def _finish(result: "var.Analysis") -> None:
    print(result)
    _exit_if_failed(result)


@also(AnalysisSettings)
def analyse(
    b: BFile,
    background: Background,
    output: Annotated[str, output("FILE", "The analysis: GRIB from GRIB, else NetCDF; see --native.")],
    obs: Obs = None,
    increment: Annotated[str | None, option("FILE", "Also write the increment, as NetCDF.")] = None,
    increments: Annotated[str | None, option("FILE", "The same at each of the background's times.")] = None,
    feedback: Annotated[
        str | None, option("FILE", "Also write each observation's departures, as CSV.")
    ] = None,
    save_choice: Annotated[
        str | None, option("FILE", "Also write the hybrid's choices, for --choice.")
    ] = None,
    figures: Figures = None,
    native: Native = False,
    **options: Any,
) -> None:
    """Make a 3D-Var analysis."""
    _finish(var.analyse(**arguments(locals())))


@also(AnalysisSettings, without=AssimilationSettings)
def single_obs(
    b: BFile,
    background: Background,
    output: Annotated[str, output("DIR", "The folder for the increment, the feedback and the figure.")],
    variable: Annotated[str | None, option("NAME", "t (default), q, u, v, rh, tv or sp.")] = None,
    lat: Annotated[float | None, number("lat", "DEG", "Default: the middle of the domain.")] = None,
    lon: Annotated[float | None, number("lon", "DEG", "Default: the middle of the domain.")] = None,
    pressure_hpa: Annotated[
        float | None, number("pressure_hpa", "HPA", "Default: the level nearest 500 hPa.")
    ] = None,
    innovation: Annotated[
        float | None, number("innovation", "X", "In SI units. Default: a typical size.")
    ] = None,
    error: Annotated[float | None, number("error", "X", "In SI units. Default: a typical size.")] = None,
    **options: Any,
) -> None:
    """Draw the increment that one observation makes."""
    _finish(var.single_obs(**arguments(locals())))


@also(CovarianceSettings, MachineSettings)
def evaluate(
    inputs: Inputs,
    b: Annotated[
        list[str], option("B.nc", "A candidate; repeat for each. Others are tested against the first.", "--b")
    ],
    output: Annotated[str, output("scores.csv", "The table to write.")],
    figures: Figures = None,
    cases: Annotated[
        int | None, number("cases", "N", "At most so many pairs of truth and background. Default: 12.")
    ] = None,
    stations: Annotated[
        int | None, number("stations", "N", "Synthetic soundings. Default: one for 100 points.")
    ] = None,
    leads: Leads = None,
    seed: Seed = None,
    rim: Annotated[
        str | None, number("rim", "N|auto", "Leave out this many outer points; auto: as B did. Default: 0.")
    ] = None,
    inside: Annotated[
        str | None, option("CLASS", "Score only in the background's rain or clear air, or in a mask file.")
    ] = None,
    inside_threshold: Annotated[
        float | None, number("inside_threshold", "X", "Above which it rains, or the mask's field counts.")
    ] = None,
    scheduler: Scheduler = None,
    **options: Any,
) -> None:
    """Score B files on members that they were not made from.

    Options of analyse add candidates for each B: classes, maps and the hybrid each alone, and together.
    --ensemble and --sigma-b also take 'others': the date's members that are neither truth nor background.
    """
    print(tabulated(var.evaluate(**arguments(locals()))))


def simulate_obs(
    truth: Inputs,
    output: Annotated[str, output("FILE", "The table to write, as CSV.")],
    stations: Annotated[
        int | None, number("stations", "N", "Soundings at random places. Default: 60.")
    ] = None,
    radar: Annotated[
        str | None, number("radar", "LAT,LON", "Also a radar's scan, from there or from 'centre'.")
    ] = None,
    member: Annotated[int | None, number("member", "N", "The member, if the inputs hold several.")] = None,
    time: Annotated[str | None, option("TIME", "The valid time. Default: each.")] = None,
    region: Annotated[str | None, number("region", "N,W,S,E", "Observe only this area.")] = None,
    seed: Seed = None,
) -> None:
    """Make synthetic observations of a forecast."""
    var.simulate_obs(**arguments(locals()))


def tune(
    feedback: Annotated[
        list[str], typer.Argument(metavar="FEEDBACK...", help="Of analyse; or ODB-2, IODA or gts_omb_oma.")
    ],
    output: Annotated[str | None, output("FILE", "Also write the table, as CSV.")] = None,
    distance_km: Annotated[
        float | None, number("distance_km", "KM", "Reach of the Hollingsworth-Lönnberg fit. Default: 400.")
    ] = None,
    b: Annotated[
        str | None, option("B.nc", "The system's B, for departures that come without sigma_b.", "--b")
    ] = None,
    rednmc: Annotated[
        float | None, number("rednmc", "X", "The REDNMC that another system's sigma_b includes. Default: 1.")
    ] = None,
) -> None:
    """Estimate REDNMC and SIGMAO_COEF from feedback files."""
    result = var.tune(**arguments(locals()))
    if is_verbose() or len(result.table) <= MOST_ROWS:
        print(result)
    else:
        print(f"There are {len(result.table)} groups of type, variable and level; -o writes their estimates.")
        print(result._advice())


def monitor(
    feedback: Annotated[
        list[str], typer.Argument(metavar="FEEDBACK...", help="Of analyse; or ODB-2, IODA or gts_omb_oma.")
    ],
    output: Annotated[str, output("DIR", "The folder for index.html, blacklist.csv and bias.csv.")],
) -> None:
    """Draw departures by time, level and station, and propose a blacklist and biases."""
    print(var.monitor(**arguments(locals())))


@also(VerificationSettings)
def verify(
    experiments: Experiments,
    output: Scores,
    obs: Obs = None,
    reference: Annotated[
        list[str] | None, option("INPUT", "Reference analyses, in place of observations.")
    ] = None,
    region: Annotated[str | None, number("region", "N,W,S,E", "Verify only this area.")] = None,
    onto: Onto = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    **options: Any,
) -> None:
    """Compare experiments' bias and RMSE."""
    scores = var.verify(**arguments(locals()))
    print(tabulated(scores[scores["lead_h"] == "all"]) if is_verbose() else scores_in_short(scores))


def verify_rain(
    experiments: Experiments,
    reference: Annotated[list[str], option("INPUT", "Gridded precipitation to compare with.")],
    output: Scores,
    thresholds: Annotated[
        str | None, number("thresholds", "LIST", "In mm. Default: 0.1,1,2,5,10,20.")
    ] = None,
    windows: Annotated[str | None, number("windows", "LIST", "In grid points. Default: 1,5,11,21.")] = None,
) -> None:
    """Frequency bias and fractions skill score of precipitation."""
    print(tabulated(var.verify_rain(**arguments(locals())), 3))


@also(DrawSettings)
def perturb(
    b: BFile,
    background: Background,
    output: Members,
    members: Annotated[int | None, number("members", "N", "Default: 10.")] = None,
    seed: Seed = None,
    native: Native = False,
    **options: Any,
) -> None:
    """Add random draws from B to a forecast."""
    var.perturb(**arguments(locals()))


@also(TransformSettings)
def etkf(
    inputs: Inputs,
    analysis: Annotated[str, option("FILE", "The variational analysis that the members are centred on.")],
    obs: Annotated[
        list[str], option("FILE", "Observations, or the analysis's feedback file; may be repeated.")
    ],
    output: Members,
    localisation: Annotated[
        float | None,
        number(
            "localisation", "KM", "Update each column alone; observations weigh exp(-r²/2L²). Default: no."
        ),
    ] = None,
    rtps: Annotated[
        str | None,
        number("rtps", "X", "Relax the spread to the forecasts': 0 to 1, or auto (default if localised)."),
    ] = None,
    variables: Annotated[
        str | None, option("LIST", "As for estimate. Default: those of wind,t,q,sp that all have.")
    ] = None,
    region: Annotated[
        str | None, number("region", "N,W,S,E", "Change only this area of a larger grid.")
    ] = None,
    onto: Onto = None,
    time_lagged: Annotated[bool, flag("--time-lagged", TIME_LAGGED)] = False,
    inflation: Annotated[
        str | None, option("FILE", "Inflate from innovations, carrying the factor in this file.")
    ] = None,
    b: Annotated[
        str | None, option("B.nc", "The static B, for additive inflation and --rtps auto.", "--b")
    ] = None,
    additive: Annotated[
        float | None, number("additive", "X", "Add X times a draw from B to each member.")
    ] = None,
    seed: Annotated[int | None, number("seed", "N", "Of those draws. Default: from the valid time.")] = None,
    host: Annotated[list[str] | None, option("INPUT", "A host ensemble to relax to.")] = None,
    boundary_zone: Annotated[
        int | None, number("boundary_zone", "N", "Points of relaxation at the edges. Default: 8.")
    ] = None,
    stratosphere: Annotated[
        str | None, number("stratosphere", "HPA,HPA", "Where relaxation begins and is full. Default: 100,50.")
    ] = None,
    native: Native = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    **options: Any,
) -> None:
    """Turn forecast members into analysis members."""
    print(var.etkf(**arguments(locals())))


@also(AnalysisSettings)
def eda(
    inputs: Inputs,
    b: BFile,
    obs: Annotated[
        list[str], option("FILE", "Observations, in any form that analyse takes; may be repeated.")
    ],
    output: Members,
    seed: Seed = None,
    additive: Annotated[
        float | None, number("additive", "X", "Add X times a centred draw from B to each member.")
    ] = None,
    recentre: Annotated[str | None, option("FILE", "An analysis that becomes the members' mean.")] = None,
    increment: Annotated[str | None, option("FILE", "Also write the mean's increment, as NetCDF.")] = None,
    increments: Annotated[str | None, option("FILE", "The same at each of the members' times.")] = None,
    feedback: Annotated[
        str | None, option("FILE", "Also write the departures from the mean, as CSV.")
    ] = None,
    figures: Figures = None,
    native: Annotated[bool, flag("--native", "Changes nothing: members always keep their format.")] = False,
    scheduler: Scheduler = None,
    **options: Any,
) -> None:
    """Analyse each member with its own perturbed observations."""
    result = var.eda(**arguments(locals()))
    print(result)
    _exit_if_failed(result.analysis)


def cycle(
    plan: Annotated[str, typer.Argument(metavar="CYCLE.yaml", help="What to cycle, and when.")],
    output: Annotated[str, output("DIR", "The folder for the cycles. A run that was stopped goes on there.")],
    model: Annotated[
        str | None,
        option("COMMAND", "Makes the forecast {output} from the analysis {input}. Default: the file's."),
    ] = None,
    date: Annotated[str | None, option("TIME", "The first analysis. Default: the file's start.")] = None,
    variables: Annotated[
        list[str] | None, pairs("NAME=VALUE", "Set a variable of the file.", "--set")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Cycle analyses with a model, and keep a running B."""
    print(var.cycle(**arguments(locals())))
