"""The options that ``inspect``, ``estimate`` and ``sigmab`` share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from bstats import ranges
from bstats.parsing import Numbers, Words
from bstats.settings import Settings, file, option, switch

if TYPE_CHECKING:
    from bstats.forecasts.catalogue import Inputs
    from bstats.store.b import B

USUAL_EXTENSION = 11  # points of ALADIN's extension zone, where no file states them

TIME_LAGGED = (
    "Members of several starts that are valid together are one ensemble. Without it, they are if no number "
    "repeats."
)


@dataclass(frozen=True)
class Choice(Settings):
    """Which part of the inputs to use."""

    variables: Words | None = option(
        None,
        "LIST",
        "Some of wind,t,q,sp (the default); then any of wz,w,clwmr,rwmr,icmr,snmr,grle, of their transforms "
        "such as rwmr_log and rwmr_pow0.5, and of your own from --names.",
    )
    region: Numbers | None = option(
        None, "N,W,S,E", "Cut this area from a larger grid.", check=ranges.DEGREES
    )
    level_type: str | None = option(
        None,
        "TYPE",
        "hybrid (any model levels), pressure, height or altitude. Default: the one with most fields.",
    )
    levels: Numbers | None = option(
        None, "LIST", "Level numbers, pressures in hPa, or heights in m.", check=ranges.Range(-1e6, 1e6)
    )
    leads: Numbers | None = option(
        None, "LIST", "Use only these forecast leads, in hours.", check=ranges.LEADS
    )
    dates: str | None = option(
        None, "FROM/TO", "Use only forecasts valid on these dates, such as 2024-06-01/2024-08-31, in UTC."
    )
    hours: Numbers | None = option(
        None,
        "LIST",
        "Use only forecasts valid at these hours, in UTC.",
        check=ranges.Range(0, 24, whole=True),
    )
    onto: "Inputs | B | None" = file(
        "FILE",
        "Interpolate to the grid and levels of this forecast or B file; or to a new grid, "
        "N,W,S,E,STEP, such as 54,6,47,14,2.5km.",
        str | list[str],
    )
    time_lagged: bool = switch(TIME_LAGGED)
    skip_bad: bool = switch("Leave out faulty files, and list them.")
