"""``merge``: one B from the sums of several."""

from collections import Counter
from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from bstats import ranges
from bstats.compute.parallel import Threads, threads
from bstats.covariance.provenance import Provenance, identified
from bstats.covariance.setup import RECORDED_AS, Setup
from bstats.covariance.sums import Moments, WindowedMoments
from bstats.errors import InputError, listing
from bstats.estimation.covariance import Frame, from_sums
from bstats.estimation.shrunk.migration import migrated
from bstats.forecasts.state.matching import require_same_geometry
from bstats.messages import collected_warnings, log
from bstats.parsing import Numbers, numbers
from bstats.paths import PathLike, check_outputs
from bstats.store import bfile
from bstats.store.b import B, as_b, assembled, parts_of, save_changed
from bstats.variables import own_variables

Weighted = list[tuple[B | PathLike, float]]
_MUST_AGREE = ("plain", "differences", "class_name", "truncation", "balance", "predictors", "local_coriolis")


def _origin(source: B | PathLike) -> tuple[Setup, Provenance]:
    return (source.setup, source.provenance) if isinstance(source, B) else bfile.origin_of(source)


def _weights(
    sources: list[B | PathLike], setups: Sequence[Setup], weights: Numbers | None, half_life: float | None
) -> list[float]:
    values = [1.0] * len(sources) if weights is None else numbers("--weights", weights)
    if len(values) != len(sources):
        raise InputError(
            f"--weights takes one number above 0 for each of the {len(sources)} files; got {weights}."
        )
    if half_life is None:
        return values
    newest = []
    for source, setup in zip(sources, setups, strict=True):
        if setup.newest is None:
            raise InputError(
                f"{getattr(source, 'name', source)}: has no dates, which --half-life needs. Use --weights."
            )
        newest.append(pd.Timestamp(setup.newest))
    ages = [(max(newest) - time) / timedelta(days=half_life) for time in newest]
    return [weight * 0.5**age for weight, age in zip(values, ages, strict=True)]


@own_variables()
def merge(
    inputs: Iterable[B | PathLike],
    output: PathLike | None = None,
    *,
    weights: Numbers | None = None,
    half_life: float | None = None,
) -> B:
    """The B of all the samples together. Each input's samples count with its weight.

    With ``half_life``, in days, an input also fades by how long before the newest its last date lies.
    """
    ranges.check(weights=weights, half_life=half_life)
    sources = list(inputs)
    if len(sources) < 2:
        raise InputError("merge needs two B files or more.")
    check_outputs([output], sources)
    factors = _weights(sources, [_origin(source)[0] for source in sources], weights, half_life)
    result, read = _with_parts(list(zip(sources, factors, strict=True)))
    if output is not None:
        save_changed(result, output, [*sources, *read])
        log.info("It is made of %.4g independent samples.", result.provenance.samples)
    return result


def _with_parts(weighted: Weighted) -> tuple[B, list[B | PathLike]]:
    """The merged B with its merged classes and periods, and all that was read for those."""
    whole, read = _merged(weighted), [source for source, _ in weighted]
    classes, periods = {}, {}
    for name, own in _parts(weighted, "classes").items():
        classes[name] = _merged(own)
        read += [source for source, _ in own]
    for name, own in _parts(weighted, "periods").items():
        periods[name], more = _with_parts(own)
        read += more
    whole = replace(
        whole, setup=replace(whole.setup, by=whole.setup.by if periods or whole.setup.period else None)
    )
    return assembled(replace(whole, classes=classes), periods), read


def _parts(weighted: Weighted, kind: str) -> dict[str, Weighted]:
    """For each class or each period, the inputs' own with their weights. All must have been sorted alike."""
    setups = [_origin(source)[0] for source, _ in weighted]
    found: dict[str, Weighted] = {}
    for source, weight in weighted:
        for name, part in parts_of(source, kind).items():
            found.setdefault(name, []).append((part, weight))
    rules = {str(setup.rules if kind == "classes" else setup.by) for setup in setups}
    if found and len(rules) > 1:
        log.warning(
            "The files' %s are not alike (%s), so the merged B has none.", kind, listing(sorted(rules))
        )
        return {}
    if kind == "classes" and (partial := [name for name, own in found.items() if len(own) < len(weighted)]):
        log.warning(
            "Only some of the files have the classes %s, which are merged from those.", listing(partial)
        )
    return found


def _merged(weighted: Weighted) -> B:
    sources, factors = [source for source, _ in weighted], [weight for _, weight in weighted]
    setups, records = zip(*map(_origin, sources), strict=True)
    names = [getattr(source, "name", str(source)) for source in sources]
    with threads() as pool:
        with collected_warnings() as warnings:
            first, total, control = _added(sources, factors, pool)
            _warn_of_overlap(first, records)
            setup = _joined_setup(setups)
        provenance = _joined(names, records, factors, total, warnings)
        others = {key: value for key, value in provenance.options.items() if key not in ("by", "period")}
        provenance = replace(provenance, options=others | setup.as_options())
        frame = Frame(first.grid, first.levels, first.layout, first.torus)
        result = from_sums(total, frame, identified(setup, provenance.forecasts), provenance, pool)
    return replace(result, control=control)


def _added(
    sources: list[B | PathLike], factors: list[float], pool: Threads
) -> tuple[B, Moments, Moments | None]:
    """The first B, and the weighted sums of all and of their controls. One file is open at a time."""
    first = as_b(sources[0], with_sums=True)
    total = (Moments if first.setup.plain else WindowedMoments).zeros(first.layout, first.torus)
    control, lacking = deepcopy(total) if first.control else None, []
    for source, weight in zip([first, *sources[1:]], factors, strict=True):
        b = as_b(source, with_sums=True)
        if b.moments is None:
            raise InputError(
                f"{b.name}: has no sums ({b.provenance.summary}). Only what estimate or merge wrote can be "
                "merged: merge those files first, and then edit or move the result."
            )
        _require_alike(first, b)
        moments = b.moments
        if isinstance(moments, WindowedMoments) and moments.spectra is None:
            log.warning(
                "%s is of format version 1, whose balance is too weak, above all in classes and at long "
                "waves. Its share of the merged B keeps that bias; estimate it again if you can.",
                b.name,
            )
            moments = migrated(b, pool)
        total.add(moments, weight)
        if control is not None and b.control is not None:
            control.add(b.control, weight)
        lacking.append(b.name if b.control is None else None)
    if any(lacking) and not all(lacking):
        log.warning("The merged B has no control, as there is none in %s.", listing(filter(None, lacking)))
    return first, total, None if any(lacking) else control


def _warn_of_overlap(first: B, records: Sequence[Provenance]) -> None:
    dates = Counter(
        time for record in records for time in {forecast["time"] for forecast in record.forecasts}
    )
    if twice := sorted(time for time, count in dates.items() if count > 1):
        log.warning("These dates are in more than one file, and are counted twice: %s.", listing(twice))
    if first.cross_spectrum is not None:
        log.warning("E_kb is not merged; it stays in %s.", first.name)


def _joined_setup(setups: Sequence[Setup]) -> Setup:
    """The set-up of a merged B: that of the first, with the widest rim and the mean strength of a class."""
    rules = {f"{s.rain['field']} above {s.rain['threshold']:g}" for s in setups if s.rain and s.class_name}
    if len(rules) > 1:
        log.warning(
            "The files tell rain in different ways (%s), which are now mixed.", listing(sorted(rules))
        )
    strengths = [setup.strength for setup in setups if setup.strength is not None]
    strength = float(np.mean(strengths)) if strengths else None
    joined = replace(
        setups[0],
        rim=max(setup.rim for setup in setups),
        strength=strength,
        by_scale=any(setup.by_scale for setup in setups),
    )
    return joined if len({setup.period for setup in setups}) == 1 else replace(joined, by=None, period=None)


def _joined(
    names: list[str], records: Sequence[Provenance], factors: list[float], total: Moments, warnings: list[str]
) -> Provenance:
    options = records[0].options | {"merged": {"files": names, "weights": factors}}
    if "area" in options:
        counts = [record.samples * weight for record, weight in zip(records, factors, strict=True)]
        options["area"] = float(np.average([record.options["area"] for record in records], weights=counts))
        options["effective_samples"] = total.coverage
    earlier = [warning for record in records for warning in record.input_warnings]
    return replace(
        records[0],
        options=options,
        inputs=[item for record in records for item in record.inputs],
        forecasts=[item for record in records for item in record.forecasts],
        input_warnings=list(dict.fromkeys(earlier + warnings)),
        synthetic=any(record.synthetic for record in records),
    )


def _require_alike(first: B, other: B) -> None:
    require_same_geometry(first, other.grid, other.levels, other.name)
    keys = (*_MUST_AGREE, "mask_correction") if first.setup.class_name else _MUST_AGREE
    pairs = {
        RECORDED_AS.get(key, key): (getattr(first.setup, key), getattr(other.setup, key)) for key in keys
    }
    pairs |= {
        "variables": (first.variables, other.variables),
        "own variables": tuple(
            [(row.name, row.unit, row.floor) for row in b.declared] for b in (first, other)
        ),
        "a periodic grid of": (first.torus.shape[::-1], other.torus.shape[::-1]),
        "rings": (first.torus.counts.tolist(), other.torus.counts.tolist()),
    }
    for key, (ours, theirs) in pairs.items():
        if ours != theirs:
            raise InputError(
                f"{other.name} has {key} {theirs}, and {first.name} has {ours}. Estimate them alike."
            )
