"""The file in which a hybrid's choices are kept, so that later analyses need no trials."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from bstats.cli.keys import Key
from bstats.errors import InputError
from bstats.paths import PathLike, existing, write_text
from bstats.text import read_yaml
from var.covariance.localisation import Localisation
from var.covariance.settings import EnsembleSettings

FORMAT_VERSION = 1
WHAT = "a file from bstats analyse --save-choice"
Choice = dict[str, Any]  # the options that fix one ensemble's hybrid

_KEYS = {
    **dict.fromkeys(("beta_static", "vertical_localisation", "shift", "ensemble_maps"), Key(float)),
    **dict.fromkeys(("localisation", "bands"), Key(list[float] | float)),
    "maps_by_scale": Key(bool),
}


def choice_of(localisation: Localisation, share: float, maps: float, by_scale: bool) -> Choice:
    """The options that give a hybrid in which the ensemble has this ``share`` of the variance."""
    options = {
        "beta_static": 1 / (1 - share) if share < 1 else "inf",
        "localisation": [length / 1e3 for length in localisation.lengths],
        "bands": [wavelength / 1e3 for wavelength in localisation.wavelengths],
        "vertical_localisation": localisation.depth,
        "shift": localisation.shift,
        "ensemble_maps": maps,
        "maps_by_scale": by_scale and maps > 0,
    }
    return {
        name: value.item() if hasattr(value, "item") else value for name, value in options.items() if value
    }


def write_choices(choices: Sequence[Choice], path: PathLike) -> None:
    content = {"version": FORMAT_VERSION, "ensembles": list(choices)}
    write_text(path, yaml.safe_dump(content, sort_keys=False, default_flow_style=None))


def _checked(where: str, given: Any) -> Choice:
    from bstats.cli.recipe_file import checked

    choice = checked(where, _KEYS, given)
    if absent := [name for name in ("beta_static", "localisation") if name not in choice]:
        raise InputError(f"{where}: has no {absent[0]}. Give {WHAT}.")
    try:
        EnsembleSettings.of({"ensemble": where, **choice})
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return choice


def _read(path: Path, count: int) -> list[Choice]:
    from bstats.cli.recipe_file import check_version, known_keys  # which is slow to load

    content = known_keys(str(path), read_yaml(path), ("version", "ensembles"))
    if content.keys() != {"version", "ensembles"} or not isinstance(content["ensembles"], list):
        raise InputError(f"{path}: needs a version and a list of ensembles. Give {WHAT}.")
    check_version(path, content["version"], FORMAT_VERSION)
    if len(entries := content["ensembles"]) != count:
        raise InputError(
            f"{path}: has the choices for {len(entries)} ensembles, and this analysis has {count}. "
            "Give the same ensembles, in the same order."
        )
    return [_checked(f"{path}, ensemble {number}", entry) for number, entry in enumerate(entries, 1)]


def kept_choices(settings: EnsembleSettings, count: int) -> list[Choice]:
    """For each of ``count`` ensembles, those options of --choice that the user has not given too."""
    if settings.choice is None:
        return [{}] * count
    defaults, own = EnsembleSettings().keywords, settings.keywords
    given = {name for name in _KEYS if name != "localisation" and own[name] is not defaults[name]}
    if settings.lengths:  # the kept bands belong to the kept lengths
        given |= {"localisation", "bands"}
    choices = _read(existing(settings.choice, WHAT), count)
    return [{name: value for name, value in choice.items() if name not in given} for choice in choices]
