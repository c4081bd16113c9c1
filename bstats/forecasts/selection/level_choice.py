"""Choosing the type of level, and the levels of that type."""

from collections import Counter
from collections.abc import Iterable, Sequence

from bstats.errors import InputError, listing, require_choice
from bstats.forecasts.catalogue import Catalogue
from bstats.formats.fields import LEVEL_TYPES, Key, is_aloft
from bstats.messages import log
from bstats.parsing import Numbers, numbers
from bstats.variables import original, state_name

MAX_LEVELS = 1000


def choose_type(
    catalogue: Catalogue, keys: Iterable[Key], given: str | None, asked: Sequence[str] | None
) -> str:
    """The type that holds most of the wanted fields. Heights serve where there is no other."""
    aloft = [key for key in keys if is_aloft(key) or key[1] == given]
    wanted = [key for key in aloft if state_name(key[0]) in map(original, asked or ())]
    counts = Counter(level_type for _, level_type, _ in wanted or aloft)
    if given is not None:
        require_choice("--level-type", given, LEVEL_TYPES)
    if not counts or (given and given not in counts):
        for forecast in catalogue.forecasts[:1]:
            for item in forecast.fields.values():
                if isinstance(item.kind.grid, str):
                    raise InputError(f"{item.source.path}: {item.kind.grid}")
        found = listing(sorted({f"{key[0]} ({key[1]})" for f in catalogue.forecasts for key in f.fields}), 12)
        raise InputError(
            f"{catalogue.origin}: no wind, t, q or relative humidity on {given or 'model or pressure'} "
            f"levels. Found: {found}. Give upper-air forecasts; in NetCDF, levels need units of pressure or "
            "height, formula_terms, or pressure as a field."
        )
    usual = [kind for kind in ("hybrid", "pressure") if kind in counts] or LEVEL_TYPES
    return given or max(usual, key=counts.__getitem__)


def choose_values(
    catalogue: Catalogue, kind: str, columns: list[set[float]], given: Numbers | None
) -> list[float]:
    common, unit = set.intersection(*columns), 100 if kind == "pressure" else 1
    shown = listing([value / unit for value in sorted(common)], 30) or "none"
    if given is not None:
        wanted = {round(value * unit, 2) for value in numbers("--levels", given)}
        if absent := sorted(wanted - common):
            raise InputError(
                f"{catalogue.origin}: not every variable is on {kind} level "
                f"{listing(value / unit for value in absent)}. --levels can choose from: {shown}."
            )
        common = wanted
    elif not common:
        raise InputError(f"{catalogue.origin}: the variables share no level. Choose fewer with --variables.")
    elif partial := sorted(set.union(*columns) - common):
        log.warning(
            "Not used, as some variables are not on them: %s levels %s. Fewer --variables bring them in.",
            kind,
            listing(v / unit for v in partial),
        )
    if len(common) > MAX_LEVELS:
        raise InputError(
            f"{catalogue.origin}: {len(common)} levels. Choose at most {MAX_LEVELS} with --levels."
        )
    return sorted(common)
