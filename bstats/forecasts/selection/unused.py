"""Naming the fields that a selection leaves out, and the options that bring them in."""

from collections import Counter

from bstats.errors import listing
from bstats.forecasts.catalogue import Catalogue
from bstats.forecasts.selection.reading import Selection
from bstats.formats.fields import is_aloft
from bstats.messages import log
from bstats.variables import STATE, TABLE, is_optional, is_surface, original

MOST_NAMED = 12


def name_unused(catalogue: Catalogue, selection: Selection, by_default: bool) -> None:
    """Name the unused fields. One that could be a missing default variable gets a warning."""
    kinds = [item.kind for item in catalogue.forecasts[0].fields.values()]
    used, own_type = set(map(original, selection.variables)), selection.stored.kind
    counts = Counter(kind.name for kind in kinds if kind.level_type == own_type and kind.name not in used)
    unknown = sorted({kind.name for kind in kinds if is_aloft(kind.key)} - TABLE.keys())
    full = [name for name in unknown if 2 * counts[name] >= len(selection.stored)]
    lacking = [name for name in STATE if name not in used and not is_surface(name)]
    if full and lacking and by_default:
        log.warning(
            "%s: no %s was found, and these fields are not known: %s. If they hold it, name them in a file "
            "for 'bstats --names FILE', in lines such as 'THEIRS: %s'.",
            *(catalogue.origin, listing(lacking), listing(full, MOST_NAMED), lacking[0]),
        )
    elif unknown:
        log.info("not used:  %s; 'bstats --names FILE' declares them", listing(unknown, MOST_NAMED))
    if optional := sorted(filter(is_optional, counts)):
        log.info("not used:  %s; --variables adds them", listing(optional, MOST_NAMED))
    if others := sorted({kind.level_type for kind in kinds if kind.aloft} - {own_type}):
        log.info("not used:  fields on %s levels; --level-type chooses them", listing(others))
