"""Notes, warnings and progress. All text goes through the logger named ``bstats``."""

import logging
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from bstats.lazy import pd

MOST_ALIKE = 3  # warnings of one kind
PATIENCE = 10.0  # seconds between notes of progress, unless all are asked for

log = logging.getLogger("bstats")
Screen = Callable[[logging.LogRecord], bool]  # whether a message may pass

# These belong to a call, and follow it into the threads that it starts. Other calls have their own.
_quiet = ContextVar("quiet", default=False)
_screens: ContextVar[tuple[Screen, ...]] = ContextVar("screens", default=())
_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


def _admit(record: logging.LogRecord) -> bool:
    if _quiet.get() or not all(screen(record) for screen in reversed(_screens.get())):
        return False
    for lines in _collectors.get() if record.levelno >= logging.WARNING else ():
        lines.append(record.getMessage())
    return True


log.addFilter(_admit)


@contextmanager
def screened(screen: Screen) -> Iterator[None]:
    """Hold back this call's messages that do not pass a screen."""
    before = _screens.set((*_screens.get(), screen))
    try:
        yield
    finally:
        _screens.reset(before)


@contextmanager
def quietly() -> Iterator[None]:
    """For a trial on data that have been reported on already."""
    before = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(before)


def only_warnings() -> AbstractContextManager[None]:
    """For work that is repeated many times, and whose notes would say the same each time."""
    return screened(lambda record: record.levelno >= logging.WARNING)


@contextmanager
def few_warnings_of_each_kind() -> Iterator[None]:
    """Show only a few warnings of each kind, as what is true of one member's file is usually true of all."""
    counts: Counter[object] = Counter()

    def admit(record: logging.LogRecord) -> bool:
        counts[record.msg] += 1
        return counts[record.msg] <= MOST_ALIKE

    with screened(admit):
        yield
    if more := sum(max(count - MOST_ALIKE, 0) for count in counts.values()):
        log.warning("... and %d more warnings of these kinds.", more)


def tabulated(table: "pd.DataFrame", digits: int = 4) -> str:
    def rounded(value: float) -> str:
        """To so many digits, but whole numbers in full: 1013 hPa, not 1.01e+03."""
        return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e6 else f"{value:.{digits}g}"

    return str(table.to_string(index=False, float_format=rounded, na_rep="-"))


def is_verbose() -> bool:
    """Whether the user asked for every row and step."""
    return log.isEnabledFor(logging.DEBUG)


def scores_in_short(scores: "pd.DataFrame") -> str:
    """The table of ``verify`` as one root-mean-square error for each experiment and variable."""
    pooled = scores[scores["lead_h"] == "all"]
    keys = [pooled["experiment"], pooled["variable"]]
    squares = (pooled["count"] * pooled["rmse"] ** 2).groupby(keys, sort=False).sum()
    rmse = (squares / pooled["count"].groupby(keys, sort=False).sum()) ** 0.5
    table = rmse.unstack(sort=False).reset_index()
    return f"Root-mean-square error over all levels, in SI units:\n{tabulated(table, 3)}"


class Prefixed(logging.Formatter):
    """The message alone, marked if it is a warning."""

    def format(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The warnings that this call logs inside the block, so that a result can carry them."""
    lines: list[str] = []
    before = _collectors.set((*_collectors.get(), lines))
    try:
        yield lines
    finally:
        _collectors.reset(before)


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield ``advance(n)``: a bar on a terminal, and elsewhere a log line now and then, and at the end."""
    if sys.stderr.isatty() and not _quiet.get():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True)) as bar:
            task = bar.add_task(label, total=total)
            yield lambda n: bar.advance(task, n)
        return

    done, start = 0, time.monotonic()
    last_note = start

    def advance(n: int) -> None:
        nonlocal done, last_note
        done += n
        if 10 * done // total > 10 * (done - n) // total:
            is_due = (now := time.monotonic()) - last_note >= PATIENCE or done == total
            last_note = now if is_due else last_note
            log.log(
                logging.INFO if is_due else logging.DEBUG,
                "%s: %d/%d, %.0f s",
                label,
                done,
                total,
                now - start,
            )

    yield advance
