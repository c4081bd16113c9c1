"""Products that are shipped beside members and are none, and how NetCDF files declare them."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

MEAN, SPREAD, STATISTIC = "ensemble mean", "ensemble spread", "statistic of an ensemble"
TIME_MEAN, TIME_STATISTIC = "mean over time", "extreme or sum over time"
DIFFERENCE = "perturbation or increment"
START = "initial or boundary file"

STATES = (MEAN, TIME_MEAN, START, DIFFERENCE)  # those that can still serve as forecasts

_SPREAD = r"spread|sprd?|std(ev|dev)?1?|var(iance|1)?|standard.(deviation|error)"
_WORDS = {MEAN: r"mean|avg|average|median", SPREAD: _SPREAD, STATISTIC: r"m(in|ax)(imum)?|range|pctl|sum|rms"}
_MEMBER_AXIS = r"realization|ens\w*|\w*members?|mem|number|record"


def named(word: str) -> str | None:
    """The product that a word such as 'mean' or 'ens_std' stands for."""
    bare = re.sub(r"^ens(emble)?[ _-]?", "", word.strip().lower())
    return next((product for product, pattern in _WORDS.items() if re.fullmatch(pattern, bare)), None)


def of_file(attrs: Mapping[Any, Any]) -> str | None:
    """By the last command of cdo or NCO. Earlier ones may have served to make a member."""
    last = str(attrs.get("history", "")).split("\n")[0]
    if match := re.search(r"\bcdo (?:-\w(?: \S+)? )*?-?ens([a-z]+1?)\b", last):
        return named(match[1]) or STATISTIC
    if re.search(r"\bnce[as] ", last):
        return STATISTIC if re.search(r" (-y|--op_typ)[ =]?(?!avg)\w", last) else MEAN
    return None


def of_variable(name: str, attrs: Mapping[Any, Any], of_state: bool) -> str | None:
    """Statistics over time count only for a part of the state, as rain is always one."""
    labels = ("cell_methods", "long_name", "standard_name", "GRIB_dataType")
    return _described(name, of_state, *(str(attrs.get(label, "")).lower() for label in labels))


@lru_cache(maxsize=1024)
def _described(
    name: str, of_state: bool, methods: str, title: str, standard: str, mars_type: str
) -> str | None:
    for axes, method in re.findall(r"((?:\w+:\s*)+)(\w+)", methods):
        if method != "point" and re.search(rf"\b({_MEMBER_AXIS}):", axes):
            return named(method) or STATISTIC
        if method != "point" and of_state and "time" in axes:
            return TIME_MEAN if method == "mean" else TIME_STATISTIC
    if re.search(r"spread|standard.(deviation|error)", f"{title} {standard}"):
        return SPREAD
    if re.search(r"ensemble.(mean|average)", title):
        return MEAN
    if of_state and re.search(r"perturbation|anomaly|increment", f"{title} {standard}"):
        return DIFFERENCE
    suffix = name.rpartition("_")[2] if "_" in name and of_state else ""
    return of_mars_type(mars_type) or named(suffix)


def of_mars_type(word: object) -> str | None:
    """By ECMWF's type of data, which cfgrib keeps."""
    types = {
        MEAN: ("em", "wem", "cm", "cr", "taem"),
        SPREAD: ("es", "ses", "wes", "cs", "taes", "ef", "ea"),
        STATISTIC: ("ep", "fp", "pb", "pd", "efi", "sot"),
        DIFFERENCE: ("4i", "icp", "sv", "as"),
    }
    return next((product for product, words in types.items() if word in words), None)


def of_name(path: str) -> str | None:
    """Files that a model starts from, and that differ from its output only by their names."""
    return START if re.search(r"/(wrfinput|wrfvar_output|ELSCF|ICMSH\w{4}INIT)[^/]*$", path) else None
