"""``host_innovation``: what the host brings on average, split as Guidard splits it."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from bstats.compute.parallel import SERIAL, threads
from bstats.covariance.resample import extended_torus
from bstats.errors import InputError, listing, require_choice, require_positive
from bstats.exchange.api import any_b
from bstats.figures import style
from bstats.figures.maps import draw_map
from bstats.figures.sheet import Sheet
from bstats.forecasts.catalogue import Catalogue, Inputs, grouped, scan
from bstats.forecasts.state import State
from bstats.forecasts.state.matching import selection_for
from bstats.formats import handles
from bstats.geometry.levels import nearest_in_log
from bstats.messages import log
from bstats.paths import PathLike, output_folder
from bstats.store.b import B
from bstats.variables import WIND, is_surface, own_variables
from var.covariance.members import keep_time
from var.solver.large_scale import USUAL_TRUNCATION, long_waves


def host_state(host: Catalogue, what: str, state: State, fields: Sequence[str]) -> State:
    """The host's fields at a state's time, on its grid and levels."""
    keep_time(own := Catalogue(host.forecasts), state.forecast, what)
    own.forecasts = own.forecasts[:1]
    wanted = {*fields, *WIND} if set(fields) & set(WIND) else set(fields)
    found = state.host(own, tuple(name for name in state.layout.variables if name in wanted), SERIAL)
    if absent := [field for field in fields if field not in found.layout]:
        raise InputError(f"{own.forecasts[0]}: the {what} lacks {listing(absent)}. Draw another field.")
    return found


@handles.closing_files()
@own_variables()
def host_innovation(
    b: B | PathLike,
    background: Inputs,
    large_scale: Inputs,
    host_background: Inputs,
    output: PathLike,
    *,
    field: str = "t",
    pressure_hpa: float = 500,
    truncation: int = USUAL_TRUNCATION,
) -> None:
    """Draw the mean, over the backgrounds' times, of host analysis less background, and its two parts."""
    require_positive("truncation", truncation)
    folder, b, catalogue = output_folder(output), any_b(b, background), scan(background)
    selection, hosts = selection_for(b, catalogue), [scan(large_scale), scan(host_background)]
    require_choice("field", field, [name for name in selection.variables if not is_surface(name)])
    level = nearest_in_log(b.levels.pressure() / 100, pressure_hpa)
    times, total = grouped(catalogue.forecasts, lambda f: f.valid), np.zeros((3, *b.grid.shape))
    with threads() as pool:
        for forecast, *others in times.values():
            if others:
                raise InputError(
                    f"{forecast} and {others[0]}: are backgrounds of one time. Give one for each time."
                )
            state = State.load(forecast, selection, pool)
            planes = [state[field][level]]
            for host, what in zip(hosts, ("host analysis", "host background"), strict=True):
                planes.append(host_state(host, what, state, [field])[field][level])
            total += np.nan_to_num([planes[1] - planes[0], planes[1] - planes[2], planes[2] - planes[0]])
    factor, unit = style.display(field)
    parts = factor * long_waves(total / len(times), extended_torus([b]), truncation * b.torus.fundamental)
    largest = float(np.abs(parts).max()) or 1.0

    what = f"{style.heading(style.title(field))}, {b.levels.pressure()[level] / 100:.0f} hPa"

    def panel(values: np.ndarray, title: str, ax: Axes) -> None:
        draw_map(ax, b.grid, values, f"Mean difference ({unit})", (-largest, largest))
        ax.set_title(f"{title}\n{what}")

    titles = ("Large-scale innovation", "Host's increment", "Forecast difference")
    note = "Synthetic data" if forecast.synthetic else ""
    caption = (
        f"{what}, up to wavenumber {truncation}, as a mean over {len(times)} times: (a) host analysis less "
        f"background, (b) host analysis less host background, and (c) host background less background. {note}"
    )
    sheet = Sheet(
        "host_innovation",
        caption.strip(),
        [partial(panel, *pair) for pair in zip(parts, titles, strict=True)],
        3,
        0.75,
        note,
    )
    log.info("Drew %s", sheet.save(folder))
