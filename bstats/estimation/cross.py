"""E_kb of Guidard's section 2.1.3: the covariance of a host's errors with those of a model that it drives."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from bstats.arrays import Array, ratio
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Catalogue, Forecast, grouped
from bstats.forecasts.selection import Selection, Unit
from bstats.forecasts.selection.choice import select, shared_with
from bstats.geometry.extension import spline
from bstats.geometry.windows import Window
from bstats.lazy import xr
from bstats.messages import log
from bstats.sampling.job import Job
from bstats.sampling.samples import Series, Term, evaluate, used
from bstats.sampling.survey import Survey
from bstats.sampling.windowed.differencer import Differencer
from bstats.sampling.windowed.transform import take_gaps
from bstats.store.netcdf import described, unit_product
from bstats.variables import (
    WIND,
    describe,
    is_surface,
)

NEGLIGIBLE = 0.3  # correlation; Guidard neglects about 0.2


def _partners(hosts: list[Forecast], catalogue: Catalogue) -> dict[Forecast, Forecast]:
    candidates = grouped(catalogue.forecasts, lambda f: (f.valid, f.member))
    for host in hosts:
        if len(found := candidates.get((host.valid, host.member), [])) != 1:
            raise InputError(
                f"{host}: has {len(found)} partners in --paired ({listing(catalogue.files, 2)}). "
                "Give one limited-area forecast of the same member and valid time for each."
            )
    return {host: candidates[host.valid, host.member][0] for host in hosts}


def _coefficients(values: Array, job: Job, window: Window) -> Array:
    """A field's spectral coefficients: made periodic for Berre's method, or else tapered and scaled back."""
    torus = job.torus
    if job.extension is not None:
        return torus.to_spectral(spline(job.rim.crop(values).astype(float), torus.shape))
    coefficients = torus.to_spectral((values - values.mean()) * window.taper)
    coefficients *= (torus.nx * torus.ny / window.energy) ** 0.5
    coefficients[0] = values.mean()
    return coefficients


def _sample_pairs(
    series: Series, unit: Unit, host: Selection, local: Selection, partners: dict[Forecast, Forecast]
) -> Iterator[tuple[str, list[Array]]]:
    """A field's name, with the host's sample and the limited area's, on one level."""
    level = Layout(WIND if unit[0] == "wind" else (unit[0],), 1)
    differencers = [Differencer(level, host.grid.shape) for _ in range(2)]
    samplers = [d.contrast if series.centred else d.difference for d in differencers]
    for step, term in enumerate(series.terms):
        twin: Term = tuple(partners[forecast] for forecast in term)
        both = evaluate(term, host, unit), evaluate(twin, local, unit)
        for name in level.variables:
            pair = [
                sampler((name, slice(1)), fields[name][None], step)
                for sampler, fields in zip(samplers, both, strict=True)
            ]
            if samples := [sample[0] for sample in pair if sample is not None]:
                take_gaps(samples)
                yield name, samples


def cross_spectrum(
    plan: Survey, job: Job, paired: Catalogue, truncation: int | None, pool: Threads
) -> xr.Dataset:
    """E_kb of each field over (wavenumber, level), and the correlation that it amounts to."""
    host = plan.selection
    local = select(paired, shared_with(paired, host.variables), onto=(host.grid, host.levels))
    partners, torus = _partners(used(plan.series), paired), job.torus
    window, layout = Window.of_domain(host.grid.shape), Layout(local.variables, len(host.levels))
    sums = np.zeros((3, layout.size, len(torus.rings)))  # host with local, host, local

    def add(series: Series, unit: Unit) -> None:
        for name, samples in _sample_pairs(series, unit, host, local, partners):
            a, b = (_coefficients(values, job, window) for values in samples)
            products = np.real([a * b.conj(), a * a.conj(), b * b.conj()])
            sums[:, layout[name].start + unit[1]] += torus.ring_sum(products)

    for series in plan.series:
        pool.map(partial(add, series), local.units)
    sums *= (torus.modes.numbers <= (truncation or np.inf)) / sum(series.size for series in plan.series)
    return _labelled(sums, layout)


def _labelled(sums: Array, layout: Layout) -> xr.Dataset:
    result, strong = xr.Dataset(), []
    for name in layout.variables:
        part = sums[:, layout[name]].swapaxes(1, 2)
        total = part.sum(axis=1)
        correlation = ratio(total[0], np.sqrt(total[1] * total[2]))
        title = f"host and limited-area errors of {describe(name).meaning}"
        spectrum = described(
            ("wavenumber", "level"), part[0], f"E_kb: covariance of {title}", unit_product((name, 2))
        )
        profile = described("level", correlation, f"correlation of {title}, below the truncation", "1")
        for key, variable in ((name, spectrum), (f"{name}_correlation", profile)):
            result[key] = variable.squeeze("level") if is_surface(name) else variable
        if abs(mean := correlation.mean()) > NEGLIGIBLE:
            strong.append(f"{mean:.2f} in {name}")
    if strong:
        log.warning(
            "E_kb is too large to neglect: host and limited-area errors correlate by %s. Jk allows for it, "
            "unless --plain or --no-jk-cross is given.",
            listing(strong),
        )
    return result
