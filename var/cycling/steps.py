"""The steps of one cycle: observations, analysis, forecast, and the running B."""

import logging
import shutil
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import bstats
from bstats.compute.engine import Scheduler
from bstats.errors import InputError
from bstats.forecasts.catalogue import Catalogue, Input, as_list, scan
from bstats.forecasts.state.writing import own_suffix, write_state
from bstats.messages import log, screened
from bstats.paths import expand_quietly
from bstats.placeholders import stamp
from bstats.store.bfile import origin_of
from var.analysis import analyse
from var.cycling import stand_in
from var.cycling.folders import Folder, made_once
from var.cycling.model import STAND_IN, Run
from var.cycling.plan import DRAWN, Plan
from var.ensemble.draws import perturb
from var.ensemble.eda import eda
from var.ensemble.etkf import etkf
from var.observations.simulate import simulate_obs

USUAL_MEMBERS = 10


@dataclass(frozen=True)
class Inputs:
    """What a cycle starts from: forecasts that are valid at its time, and the B of its analysis."""

    members: Input | None
    control: Input | None
    truth: Path | None
    b: Path


def _only(folder: Path) -> Path | None:
    """The one forecast in a folder, if there is such a folder."""
    return next(folder.iterdir()) if folder.exists() else None


def valid_at(forecasts: Input, time: datetime) -> Catalogue:
    """The forecasts of one time."""
    catalogue = scan(forecasts)
    if not (found := [forecast for forecast in catalogue.forecasts if forecast.valid == time]):
        raise InputError(
            f"{catalogue.origin}: is valid at {catalogue.forecasts[0].valid}, and not at {time}. "
            "Correct 'start', or give forecasts of that time."
        )
    return replace(catalogue, forecasts=found)


def _first_backgrounds(plan: Plan, start: Path) -> Catalogue:
    if plan.background != STAND_IN:
        return scan(plan.files(plan.background, plan.times[0]))
    return scan(made_once(start / "background", lambda own: stand_in.start(own / "start.nc", plan.times[0])))


def first_inputs(plan: Plan, start: Path) -> Inputs:
    """The first cycle's inputs. What is not given is prescribed, or drawn from B, into ``start``."""
    time, every = plan.times[0], _first_backgrounds(plan, start)
    given = valid_at(every, time).forecasts
    control = replace(every, forecasts=[f for f in every.forecasts if f.member == given[0].member])
    first, b = Catalogue(given[:1]), plan.files(plan.b, time)
    if b is None:
        options = plan.options("prescribe", time)
        b = made_once(start / "b", lambda own: bstats.prescribe(first, own / "B.nc", **options)) / "B.nc"

    def drawn(name: str, count: int, seed: int) -> Path:
        return made_once(
            start / name, lambda own: perturb(b, first, own, members=count, seed=seed, native=True)
        )

    members: Input | None = every if plan.has_members else None
    if plan.has_members and len(given) == 1:
        members = drawn("members", plan.members or USUAL_MEMBERS, 2 * plan.seed)
    elif plan.members not in (None, len(given)):
        raise InputError(
            f"{plan.path}: has members: {plan.members}, and the background {len(given)}. Remove it."
        )
    elif not plan.has_members and len(given) > 1:
        log.warning("The background has %d members, and 3dvar cycles the first: %s.", len(given), given[0])
    truth = (
        _only(drawn("truth", 1, 2 * plan.seed + 1)) if plan.truth == DRAWN else plan.files(plan.truth, time)
    )
    return Inputs(members, None if plan.method == "eda" else control, truth and Path(truth), Path(b))


def later_inputs(plan: Plan, number: int, before: Folder, first_b: Path) -> Inputs:
    """The inputs of a cycle, which are the forecasts of the one before. Cycles are counted from 0."""
    forecasts = before / "forecast"
    if not forecasts.exists():
        raise InputError(f"{forecasts}: is gone, so the cycle cannot go on. Start again in another folder.")
    is_own = plan.has_members and isinstance(plan.own_b_after, int) and number >= plan.own_b_after
    members = forecasts / "members" if plan.has_members else None
    b = before / "b/B.nc" if is_own else first_b
    return Inputs(members, _only(forecasts / "control"), _only(forecasts / "truth"), b)


def _observations(plan: Plan, time: datetime, truth: Path | None, into: Path) -> list[str]:
    found = [str(path) for path in as_list(plan.files(plan.obs, time))]
    for pattern in found:
        if not expand_quietly([pattern]):
            raise InputError(f"{pattern}: no such file. Supply it and go on, or list it as optional_obs.")
    for optional in map(str, as_list(plan.files(plan.optional_obs, time))):
        if not expand_quietly([optional]):
            log.warning("%s: is not there, so the analysis goes without it.", optional)
        found.append(optional)
    found = [str(path) for path in expand_quietly(found)]
    if truth is not None:
        seed, options = int(f"{plan.seed}{stamp(time)}"), plan.options("simulate_obs", time)
        simulate_obs(valid_at(truth, time), into / "obs.csv", seed=seed, **options)
        found.append(str(into / "obs.csv"))
    return found


def _control_analysis(plan: Plan, time: datetime, inputs: Inputs, obs: list[str], into: Path) -> Path:
    """3D-Var, or the hybrid if there are members. The file holds the analysis's own time alone."""
    options = plan.options("analyse", time)
    if inputs.members is not None:
        others = options.get("ensemble")
        options["ensemble"] = [scan(inputs.members), *map(scan, as_list(others) if others else ())]
    assert inputs.control is not None
    result = analyse(inputs.b, inputs.control, obs, feedback=into / "feedback.csv", time=str(time), **options)
    state = result._analysed()
    path = into / "control" / f"control{own_suffix(state)}"
    write_state(state, path, result._changed, "Analysis", member=0, native=True)
    return path


def analyses(plan: Plan, folder: Folder, inputs: Inputs, scheduler: Scheduler, into: Path) -> None:
    """Write the feedback, and the analyses of the control or the members or both."""
    time, feedback, members = folder.time, into / "feedback.csv", inputs.members
    obs = _observations(plan, time, inputs.truth, into)
    if plan.method == "eda" and members is not None:
        options = plan.options("analyse", time) | plan.options("eda", time) | {"scheduler": scheduler}
        eda(
            members,
            inputs.b,
            obs,
            into / "members",
            seed=plan.seed,
            feedback=feedback,
            time=str(time),
            **options,
        )
        return
    control = _control_analysis(plan, time, inputs, obs, into)
    if members is None:
        return
    options = plan.options("etkf", time) | {"seed": int(f"{plan.seed}{stamp(time)}"), "scheduler": scheduler}
    if options.get("additive") or options.setdefault("rtps", "auto") == "auto":
        options["b"] = inputs.b
    if options.pop("inflation", False):
        options["inflation"] = into / "inflation.json"
        if (carried := Folder(time - plan.step, folder.root) / "analysis/inflation.json").exists():
            shutil.copy(carried, into)
    log.info("%r", etkf(members, control, feedback, into / "members", native=True, **options))


def runs_of(folder: Folder, truth: Path | None) -> list[Run]:
    """A run of the model for each analysis, and for the truth."""
    members = sorted((folder / "analysis/members").glob("member_*"))
    starts = [("members", f"member_{n:03d}", n, path) for n, path in enumerate(members, 1)]
    others = {"control": _only(folder / "analysis/control"), "truth": truth}
    starts += [(name, name, 0, path) for name, path in others.items() if path is not None]
    return [
        Run(
            name,
            number,
            folder.time,
            input=path,
            output=folder / f"forecast/{kind}/{name}{path.suffix}",
            log=folder / f"logs/{name}.log",
            scratch=folder / "runs",
        )
        for kind, name, number, path in starts
    ]


def _is_not_of_few_samples(record: logging.LogRecord) -> bool:
    """Whether a message is not of one date's few samples. The running B warns for itself."""
    return record.module != "caveats"


def running_b(plan: Plan, folder: Folder, scheduler: Scheduler, into: Path) -> None:
    """Estimate B from this cycle's forecasts, and merge it with the fading B of the cycles before."""
    before = Folder(folder.time - plan.step, folder.root) / "b/B.nc"
    members, is_first = (
        valid_at(folder / "forecast/members", folder.time + plan.step),
        folder.time == plan.times[0],
    )
    options = plan.options("estimate", folder.time)
    if not is_first and options.get("coriolis", "auto") == "auto":  # sums can be added only if made alike
        options["coriolis"] = "local" if origin_of(before)[0].local_coriolis else "constant"
    with screened(_is_not_of_few_samples):
        own = bstats.estimate(members, into / "B.nc" if is_first else None, scheduler=scheduler, **options)
    if not is_first:
        bstats.merge([before, own], into / "B.nc", half_life=plan.half_life)
