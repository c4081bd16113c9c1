"""Times that miss a round one by some seconds, as those of a model with an adaptive time step do."""

from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

from bstats.forecasts.catalogue.forecast import grouped, paths_of
from bstats.formats.fields import Field
from bstats.messages import log

INTERVALS = (3600, 1800, 900, 600, 300, 60)  # s between outputs, longest first
LONGEST_STEP = 180  # s, of a limited-area model
STEPS = 5  # of the model between outputs, at least


def on_time(fields: list[Field]) -> list[Field]:
    """The fields at the round times that they were meant for, so that members are valid together."""
    times = {item.valid for item in fields if item.valid}
    if not any(time.second for time in times):
        return fields
    for interval in INTERVALS:
        if all(_is_near(time, interval) for time in times) and not _are_own_outputs(fields, interval):
            late = [item for item in fields if item.valid and _lateness(item.valid, interval)]
            log.warning(
                "%s: the times miss round ones by up to %d s, and are taken as those.",
                paths_of(late),
                max(abs(_lateness(time, interval)).seconds for time in times),
            )
            return [_rounded(item, interval) for item in fields]
    return fields


def _lateness(time: datetime, interval: int) -> timedelta:
    """How long after the nearest multiple of the interval a time lies."""
    return timedelta(seconds=(60 * time.minute + time.second + interval // 2) % interval - interval // 2)


def _is_near(time: datetime, interval: int) -> bool:
    return abs(_lateness(time, interval)).seconds <= min(LONGEST_STEP, interval / STEPS)


def _are_own_outputs(fields: list[Field], interval: int) -> bool:
    """Whether times that would become one are successive outputs of a run.

    They are if one file or one numbered member has several, or if they are evenly spaced and equally full.
    """
    held = {(item.valid, item.source.path, item.member) for item in fields if item.valid}
    for together in grouped(held, lambda one: one[0] - _lateness(one[0], interval)).values():
        by_run = grouped(together, lambda one: one[1] if one[2] is None else one[2])
        if any(len({time for time, _, _ in own}) > 1 for own in by_run.values()):
            return True
        counts = Counter(time for time, _, _ in together)
        gaps = {later - earlier for earlier, later in pairwise(sorted(counts))}
        if len(counts) > 2 and len(gaps) == 1 == len(set(counts.values())):
            return True
    return False


def _rounded(item: Field, interval: int) -> Field:
    if item.valid is None:
        return item
    valid, lead, kind = item.valid - _lateness(item.valid, interval), item.lead, item.kind
    if lead is not None:
        start = item.valid - lead  # which is late too, after a restart
        lead = valid - (start - _lateness(start, interval) if _is_near(start, interval) else start)
        if kind.accumulation == item.lead:
            kind = replace(kind, accumulation=lead or None)
    return replace(item, kind=kind, valid=valid, lead=lead)
