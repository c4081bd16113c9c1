"""Time-lagged ensembles: members that were started at several times, and are valid together."""

from bstats.errors import listing
from bstats.forecasts.catalogue.forecast import Forecast, by_time, grouped, hours
from bstats.messages import log


def join_starts(forecasts: list[Forecast], asked: bool) -> None:
    """Mark the forecasts as time-lagged, if that is ``asked`` for or if their numbers show it.

    A centre that runs such an ensemble gives each start its own numbers. Overlapping runs of an ordinary
    ensemble repeat their numbers, and so do the pairs of the NMC method.
    """
    times = [members for valid, members in grouped(forecasts, lambda f: f.valid).items() if valid]
    shared = [members for members in times if len(by_time(members)) > 1]
    if not shared or all(forecast.lagged for forecast in forecasts):
        return
    leads = listing(sorted({hours(f.lead) for members in shared for f in members if f.lead is not None}), 12)
    if not (asked or all(map(_have_own_numbers, shared))):
        log.warning(
            "Forecasts with the leads %s h are valid together, and each start is taken as an ensemble of its "
            "own. If they are one time-lagged ensemble, add --time-lagged.",
            leads,
        )
        return
    for forecast in forecasts:
        forecast.lagged = True
    log.info("Members with the leads %s h are one time-lagged ensemble; --leads chooses among them.", leads)
    most = max(len(by_time(members)) for members in shared)
    if fewer := [members[0].when for members in times if len(by_time(members)) < most]:
        log.warning(
            "The time-lagged ensemble has fewer than its %d starts at %s, so its spread is smaller there.",
            *(most, listing(fewer)),
        )


def _have_own_numbers(members: list[Forecast]) -> bool:
    numbers = {member.member for member in members if isinstance(member.member, int)}
    return len(numbers) == len(members)


def together(forecasts: list[Forecast]) -> list[list[Forecast]]:
    """The members of each ensemble: those of one run and lead or, if time-lagged, all of one valid time."""
    return list(grouped(forecasts, lambda f: (f.valid, None if f.lagged else f.lead)).values())
