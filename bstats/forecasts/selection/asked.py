"""From the words of ``--variables`` to the variables of a state."""

from collections.abc import Collection

from bstats.errors import InputError, nearest
from bstats.parsing import Words, words
from bstats.variables import TABLE, WIND, can_be_state, in_chain_order, is_known, original, state_name


def asked_variables(variables: Words | None) -> tuple[str, ...] | None:
    """The variables that ``--variables`` asks for, in the order of the balance chain."""
    if variables is None:
        return None
    rows = [row for row in TABLE.values() if can_be_state(row.name)]
    meant = {word: state_name(row.name) for row in rows for word in (row.name, *row.words)}
    chosen: list[str] = []
    for word in words(variables) or [""]:
        name = meant.get(word.lower()) or _transform(word, meant)
        if other := next((n for n in chosen if n != name and original(n) == original(name)), None):
            raise InputError(f"--variables has both {other} and {name}, which are one field. Choose one.")
        chosen += WIND if name in WIND else [name]
    return in_chain_order(chosen)


def _transform(word: str, known: Collection[str]) -> str:
    """The transformed variable that a word names, if it names no variable itself."""
    name = word.lower()
    if name != original(name) and is_known(name):
        return name
    if original(name) in known:
        raise InputError(
            f"--variables has '{word}', but only hydrometeors, and your own variables that have a floor in "
            "the names file, can be transformed."
        )
    raise InputError(
        f"Unknown variable '{word}' in --variables. {nearest(word, known)} Transforms are named as rwmr_log "
        "and rwmr_pow0.5, and any other field can be declared in the names file."
    )
