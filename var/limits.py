"""Keeping a changed state physical: no negative amounts, impossible values or hidden supersaturation."""

import numpy as np

from bstats.arrays import Array
from bstats.covariance.layout import Layout
from bstats.errors import InputError
from bstats.forecasts.state import State
from bstats.messages import log
from bstats.physics import relative_humidity, specific_humidity
from bstats.variables import describe

NOTABLE = 0.05  # of relative humidity: a larger excess over saturation gets a warning
THIN_AIR = 5000.0  # Pa. Above it saturation means nothing, as its vapour pressure can pass the air's


def keep_physical(background: State, layout: Layout, increment: Array, cap_saturation: bool) -> None:
    """Limit an increment in place, and refuse it if the state that it gives is impossible."""
    _keep_positive(background, layout, increment)
    for name in layout.variables:
        _require_possible(background, name, increment[layout[name]])
    if "q" in background.layout and "t" in background.layout and {"t", "q"} & set(layout.variables):
        _check_saturation(background, layout, increment, cap_saturation and "q" in layout)


def _keep_positive(background: State, layout: Layout, increment: Array) -> None:
    """Keep the increment, in place, from making humidity and its like negative."""
    for row in map(describe, layout.variables):
        if not row.never_negative:
            continue
        change, least = increment[layout[row.name]], -np.maximum(background[row.name], 0)
        if count := np.count_nonzero(too_low := change < least):
            change[too_low] = least[too_low]
            log.info("The %s would have turned negative at %d points, and is zero there.", row.meaning, count)


def _require_possible(background: State, name: str, increment: Array) -> None:
    row = describe(name)
    low, high = (row.absolute or row.plausible or (-np.inf, np.inf))[:2]
    for before, change in zip(background[name], increment, strict=True):
        after = before + change
        if (wrong := (~np.isfinite(after) & np.isfinite(before)) | (after < low) | (after > high)).any():
            raise InputError(
                f"{background.forecast}: its {row.meaning} would become {after[wrong][0]:.4g} {row.unit}, "
                "which no atmosphere has, so nothing is written. Check the observations' values and errors, "
                "B, and factors such as --rednmc."
            )


def _check_saturation(background: State, layout: Layout, increment: Array, cap: bool) -> None:
    """Report, or with ``cap`` remove, humidity above both saturation over water and the background's own."""
    count, largest = 0, 0.0
    for level, pressure in enumerate(background.pressure):
        t, q = (background[name][level] for name in "tq")
        dt, dq = (increment[layout[name]][level] if name in layout else 0 * t for name in "tq")
        after = relative_humidity(q + dq, t + dt, pressure)
        at = np.nonzero((after > 1) & (pressure > THIN_AIR))
        allowed = np.maximum(relative_humidity(q[at], t[at], pressure[at]), 1)
        excess = after[at] - allowed
        count, largest = count + int((excess > 1e-6).sum()), max(largest, excess.max(initial=0))
        if cap:
            dq[at] = np.minimum(dq[at], specific_humidity(allowed, (t + dt)[at], pressure[at]) - q[at])
    if count and cap:
        log.info("Humidity would have passed saturation at %d points, and is held at it there.", count)
    elif count:
        (log.warning if largest > NOTABLE else log.info)(
            "Humidity is raised above saturation at %d points, by up to %.1f%%. --cap-saturation removes it.",
            *(count, 100 * largest),
        )
