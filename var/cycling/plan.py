"""A cycle's YAML file: reading it, checking it before any work, and its paths at a given time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Literal, get_type_hints

import bstats
from bstats import ranges
from bstats.cli.keys import Key, keys_of
from bstats.cli.recipe_file import check_version, checked, known_keys, variables_of
from bstats.errors import InputError, nearest
from bstats.estimation.settings import EstimateSettings
from bstats.forecasts.catalogue.picking import parse_time
from bstats.forecasts.selection.onto import described_grid
from bstats.placeholders import filled, names_in
from bstats.settings import READ, WRITTEN
from bstats.text import read_yaml
from var.analysis import analyse
from var.ensemble.eda import eda
from var.ensemble.etkf import etkf
from var.observations.simulate import simulate_obs
from var.options import AnalysisSettings

FORMAT_VERSION = 1
DRAWN = "drawn"  # as the truth: the background plus a draw from B
_REQUIRED = ("start", "background")
_WORDS = ("background", "rest", "rain", "clear")  # masks that are no files
_SET_BY_THE_CYCLE = {"inputs", "background", "analysis", "truth", "like", "obs", "b", "seed", "native"}
_SET_BY_THE_CYCLE |= {"member", "time", "workers", "scheduler"}
_RANGES = {
    "cycles": ranges.COUNT,
    "hours": ranges.Range(1 / 60, 1e4),
    "members": ranges.Range(2, 1e4),
    "seed": ranges.Range(0, 2**32),
    "half_life": ranges.OF_ARGUMENTS["half_life"],
    "own_b_after": ranges.Range(1, 1e9, words=("never",)),
    "timeout": ranges.Range(1e-3, 1e7),
    "keep": ranges.COUNT,
    "keep_every": ranges.COUNT,
}
Options = dict[str, Any]


def _sections() -> dict[str, dict[str, Key]]:
    """The keys of each step that a cycle's file may give options for."""
    steps: dict[str, Callable[..., Any]] = {
        "analyse": analyse,
        "eda": eda,
        "etkf": etkf,
        "estimate": bstats.estimate,
    }
    steps |= {"prescribe": bstats.prescribe, "simulate_obs": simulate_obs}
    sections = {
        name: {
            k: key for k, key in keys_of(step).items() if k not in _SET_BY_THE_CYCLE and key.role != WRITTEN
        }
        for name, step in steps.items()
    }
    sections["eda"] = {name: key for name, key in sections["eda"].items() if name not in sections["analyse"]}
    sections["etkf"]["inflation"] = Key(bool)
    return sections


@dataclass(frozen=True)
class Plan:
    """What is cycled. The fields but the last two are the file's keys."""

    start: str
    background: str | list[str]
    cycles: int | None = None
    end: str | None = None
    hours: float = 6.0
    title: str | None = None
    method: Literal["3dvar", "eda", "hybrid"] = "eda"
    model: str | None = None
    timeout: float | None = None  # seconds
    members: int | None = None
    obs: str | list[str] = field(default_factory=list)
    optional_obs: str | list[str] = field(default_factory=list)
    truth: str | None = None
    b: str | None = None
    half_life: float = 10.0  # days
    own_b_after: int | Literal["never"] = 4  # cycles
    seed: int = 0
    keep: int | None = None
    keep_every: int | None = None
    steps: dict[str, Options] = field(default_factory=dict)
    path: Path = Path()

    @property
    def step(self) -> timedelta:
        return timedelta(minutes=round(60 * self.hours))

    @property
    def times(self) -> list[datetime]:
        """The times of the analyses."""
        start = parse_time(f"{self.path}: start", self.start).to_pydatetime()
        if self.end is None:
            return [start + n * self.step for n in range(self.cycles or 0)]
        count = (parse_time(f"{self.path}: end", self.end).to_pydatetime() - start) // self.step + 1
        return [start + n * self.step for n in range(count)]

    @property
    def has_members(self) -> bool:
        return self.method != "3dvar"

    def files(self, given: Any, time: datetime) -> Any:
        """A path, or those of a list or mapping, at a time. They are counted from the file's own folder."""
        if isinstance(given, dict):
            return {name: self.files(item, time) for name, item in given.items()}
        if isinstance(given, list):
            return [self.files(item, time) for item in given]
        if given is None or given in _WORDS or described_grid(given):
            return given
        return str(self.path.parent.absolute() / Path(filled(given, {"date": time})).expanduser())

    def options(self, step: str, time: datetime) -> Options:
        """The options of a step at a time."""
        keys = _sections()[step]
        given = self.steps.get(step, {})
        return {k: self.files(value, time) if keys[k].role == READ else value for k, value in given.items()}


def _require_known_placeholders(path: Path, given: Options, variables: dict[str, object]) -> None:
    for name in names_in(str([value for key, value in given.items() if key not in ("model", "title")])):
        if name != "date":
            raise InputError(
                f"{path}: {{{name}}} is no variable of it. {nearest(name, ['date', *variables])}"
            )


def _require_consistent(plan: Plan) -> None:
    for name, allowed in _RANGES.items():
        if (value := getattr(plan, name)) is not None:
            allowed(f"{plan.path}: {name}", value)
    unused = {"3dvar": {"eda", "etkf", "estimate"}, "eda": {"etkf"}, "hybrid": {"eda"}}[plan.method]
    faults = {
        "needs either 'cycles' or 'end'. Give one.": (plan.cycles is None) == (plan.end is None),
        "ends before it starts. Correct 'end'.": not plan.times,
        "has no observations. Give 'obs', or a 'truth' to observe.": not (
            plan.obs or plan.optional_obs or plan.truth
        ),
        "has options for simulate_obs, and no 'truth'. Add it.": "simulate_obs" in plan.steps
        and not plan.truth,
        "has both 'b' and 'prescribe'. Keep one.": plan.b and "prescribe" in plan.steps,
        "has 'keep_every' without 'keep'. Add it.": plan.keep_every and not plan.keep,
        "has 'members', and the method 3dvar has none. Remove it.": plan.members and not plan.has_members,
    }
    for name in unused & set(plan.steps):
        faults[f"has options for {name}, which the method {plan.method} does not run. Remove them."] = True
    for message in (message for message, found in faults.items() if found):
        raise InputError(f"{plan.path}: {message}")


def _require_valid_options(plan: Plan) -> None:
    """Refuse now what the steps would refuse, some of them only after the model has run."""
    own_ensemble = {"ensemble": "members"} if plan.method == "hybrid" else {}
    of_estimate = {option.name for option in EstimateSettings.options()}
    try:
        AnalysisSettings.of(own_ensemble | plan.steps.get("analyse", {}))
        EstimateSettings.of({k: v for k, v in plan.steps.get("estimate", {}).items() if k in of_estimate})
    except InputError as error:
        raise InputError(f"{plan.path}: {error}") from None


def read_plan(path: Path, date: object, variables: Mapping[str, object] | None) -> Plan:
    """A cycle's file. ``date`` takes the place of its start, and ``variables`` that of its own values."""
    types, sections = get_type_hints(Plan), _sections()
    keys = {item.name: Key(types[item.name], required=item.name in _REQUIRED) for item in fields(Plan)[:-2]}
    given = known_keys(str(path), read_yaml(path), ["version", "variables", *keys, *sections])
    check_version(path, given.pop("version", None) or "1", FORMAT_VERSION)
    values = variables_of(path, given.pop("variables", None), variables)
    given = filled(given, values) | ({} if date is None else {"start": str(date)})
    _require_known_placeholders(path, given, values)
    if isinstance(given.get("method"), str):
        given["method"] = given["method"].strip().lower().replace("-", "")
    steps = {
        name: checked(f"{path}, {name}", own, given.pop(name))
        for name, own in sections.items()
        if name in given
    }
    plan = Plan(**checked(str(path), keys, given), steps=steps, path=path)
    _require_consistent(plan)
    _require_valid_options(plan)
    return plan
