"""Which differences between forecasts serve as samples of forecast error."""

from collections import Counter
from dataclasses import dataclass
from datetime import timedelta
from itertools import combinations, pairwise

from bstats.arrays import Array
from bstats.covariance.periods import PERIODS, period_of
from bstats.errors import InputError, listing, require_choice
from bstats.forecasts.catalogue import Forecast, grouped, hours
from bstats.forecasts.catalogue.starts import join_starts, together
from bstats.forecasts.selection import Selection, Unit
from bstats.forecasts.selection.times import valid_time
from bstats.messages import log

ROOT_HALF = 0.5**0.5
DIFFERENCES = ("members", "pairs", "nmc", "lagged")

Term = tuple[Forecast, ...]  # a forecast, or the difference of two over √2


@dataclass(frozen=True)
class Series:
    """Terms that are read in turn. Each one after the first gives a sample.

    If ``centred``, the sample is the Helmert contrast sqrt(n / (n + 1)) (term - mean of the n
    before); these are independent, and give the exact covariance about the mean. Otherwise it is
    (term - the one before) / √2.
    """

    terms: tuple[Term, ...]
    centred: bool
    independence: float = 1.0  # degrees of freedom for each sample

    @property
    def size(self) -> int:
        return len(self.terms) - 1

    def compared(self, step: int) -> tuple[Forecast, ...]:
        """The forecasts that the sample at this step sets against each other."""
        return self.terms[step] if self.centred else self.terms[step - 1] + self.terms[step]


def evaluate(term: Term, selection: Selection, unit: Unit) -> dict[str, Array]:
    return combined(*(selection.read(forecast, unit) for forecast in term))


def combined(first: dict[str, Array], second: dict[str, Array] | None = None) -> dict[str, Array]:
    """A term's fields, from those of its forecasts."""
    return first if second is None else {name: (first[name] - second[name]) * ROOT_HALF for name in first}


def plan(forecasts: list[Forecast], differences: str, time_lagged: bool = False) -> list[Series]:
    """The series of terms that give the samples of one kind of ``--differences``."""
    require_choice("--differences", differences, DIFFERENCES)
    if time_lagged and differences in ("nmc", "lagged"):
        raise InputError(
            f"--time-lagged makes an ensemble, and --differences {differences} uses none. Give one of them."
        )
    if differences == "nmc":
        return _nmc(forecasts)
    if differences == "lagged":
        return _lagged(forecasts)
    join_starts(forecasts, time_lagged)
    return [
        _ring(members) if differences == "pairs" else centred(members) for members in ensembles(forecasts)
    ]


def plan_by(
    by: str, forecasts: list[Forecast], differences: str, time_lagged: bool
) -> dict[str, list[Series]]:
    """The series of each hour, month or season, which are made of the forecasts that are valid in it."""
    if (by, differences) == ("hour", "lagged"):
        raise InputError("--differences lagged compares two hours, so --by hour cannot sort it. Use another.")
    groups = grouped(forecasts, lambda forecast: period_of(by, valid_time(forecast, "--by")))
    periods, refusals = {}, {}
    for name in filter(groups.__contains__, PERIODS[by]):
        try:
            periods[name] = plan(groups[name], differences, time_lagged)
        except InputError as error:
            refusals[name] = error
    if not periods:
        raise next(iter(refusals.values()))
    for name, refusal in refusals.items():
        log.warning("The %s %s gives no sample, and gets no B. %s", by, name, refusal)
    return periods


def used(series: list[Series]) -> list[Forecast]:
    return list({forecast: None for one in series for term in one.terms for forecast in term})


def ensembles(forecasts: list[Forecast]) -> list[list[Forecast]]:
    """The members of each forecast that has two or more."""
    groups = together(forecasts)
    alone = [members[0] for members in groups if len(members) == 1]
    if len(alone) == len(groups):
        raise InputError(
            f"{_files(forecasts)}: there is only one member at each time. Give two or more members, "
            "or use --differences nmc (two leads valid together), lagged (successive times), or "
            "--time-lagged (several starts as one ensemble)."
        )
    if alone:
        log.warning(
            "Only one member, and so no sample, at: %s. See --differences.",
            listing([f.when for f in alone], 20),
        )
    return [members for members in groups if len(members) > 1]


def centred(members: list[Forecast]) -> Series:
    """The series that gives an ensemble's covariance about its mean."""
    return Series(tuple((member,) for member in members), centred=True)


def _ring(members: list[Forecast]) -> Series:
    """The series of differences between neighbouring members, closed to a ring as in Festat."""
    if len(members) == 2:
        return Series(((members[0],), (members[1],)), centred=False)
    terms = tuple((member,) for member in [*members, members[0]])
    return Series(terms, centred=False, independence=1 - 1 / len(members))


def _files(forecasts: list[Forecast]) -> str:
    return listing(sorted({path for forecast in forecasts for path in forecast.paths}), 3)


def _require_traceable_members(forecasts: list[Forecast]) -> None:
    unnumbered = [forecast for forecast in forecasts if isinstance(forecast.member, str)]
    if len(set(Counter((f.valid, f.lead) for f in unnumbered).values())) > 1:
        raise InputError(
            f"{_files(unnumbered)}: members have no numbers and their count differs between times, so they "
            "cannot be followed from one time to another. Give the same members at every time."
        )


def _nmc(forecasts: list[Forecast]) -> list[Series]:
    """The series of differences between two leads that are valid at the same time: the NMC method."""
    _require_traceable_members(forecasts)
    by_leads: dict[tuple[timedelta, timedelta], list[tuple[Forecast, Forecast]]] = {}
    for group in grouped(forecasts, lambda f: (f.valid, f.member)).values():
        leads = {forecast.lead: forecast for forecast in group if forecast.lead is not None}
        for short, long in combinations(sorted(leads), 2):
            by_leads.setdefault((short, long), []).append((leads[long], leads[short]))
    if not by_leads:
        raise InputError(
            f"{_files(forecasts)}: no two leads are valid at one time. --differences nmc needs runs that "
            "overlap, such as +12 h and +36 h of runs a day apart; otherwise try --differences lagged."
        )
    # Most pairs first; then forecasts before analyses; then the shortest leads.
    best = min(by_leads, key=lambda leads: (-len(by_leads[leads]), not leads[0], leads))
    pairs, chosen = by_leads[best], f"+{hours(best[1]):g} h less +{hours(best[0]):g} h"
    if len(by_leads) > 1:
        log.warning("Of several possible pairs of leads, %s is used; --leads chooses another.", chosen)
    paired = {forecast for pair in pairs for forecast in pair}
    if single := [f.when for f in forecasts if f.lead in best and f not in paired]:
        log.warning("No partner, and so no sample, for: %s.", listing(single))
    if len(pairs) == 1:
        log.warning("There is one pair only, so its mean cannot be removed and any bias counts as error.")
        return [Series(((pairs[0][1],), (pairs[0][0],)), centred=False)]
    return [Series(tuple(pairs), centred=True)]


def _lagged(forecasts: list[Forecast]) -> list[Series]:
    """The series of differences between each member's successive times."""
    _require_traceable_members(forecasts)
    runs = []
    for member in grouped(forecasts, lambda f: f.member).values():
        overlap = len({forecast.valid for forecast in member}) < len(member)
        runs += list(grouped(member, lambda f: f.start).values()) if overlap else [member]
    alone = [run[0] for run in runs if len(run) == 1]
    if len(alone) == len(runs):
        raise InputError(
            f"{_files(forecasts)}: no member has two successive times. --differences lagged needs them; "
            "for an ensemble at one time use --differences members."
        )
    if alone:
        log.warning("No neighbour in time, and so no sample, for: %s.", listing(alone))
    gaps = {hours(b.valid - a.valid) for run in runs for a, b in pairwise(run) if a.valid and b.valid}
    if len(gaps) > 1:
        log.warning(
            "Successive times are unevenly spaced (%s h); all gaps count alike.", listing(sorted(gaps))
        )
    return [Series(tuple((forecast,) for forecast in run), centred=False) for run in runs if len(run) > 1]
