"""Imports put off until a name is used.

So ``bstats --help`` need not load numpy, nor ``bstats estimate`` on GRIB or wrfout files xarray and pandas,
which take half a second.
"""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any, ForwardRef

__all__ = ["Labelled", "exports", "ndimage", "np", "pd", "xr"]


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self._name), attribute)


if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    import xarray as xr
    from scipy import ndimage

    Labelled = xr.Dataset | xr.DataArray
else:
    np, pd, xr, ndimage = map(_Module, ("numpy", "pandas", "xarray", "scipy.ndimage"))
    Labelled = ForwardRef("xr.Dataset | xr.DataArray", module=__name__)


def exports(package: str, homes: dict[str, str], hints: dict[str, str] | None = None) -> Callable[[str], Any]:
    """A module's ``__getattr__``, from the submodule that each public name lives in.

    ``hints`` say where names are that users might look for here.
    """

    def look_up(name: str) -> Any:
        if name not in homes:
            hint = f". {hints[name]}" if hints and name in hints else ""
            raise AttributeError(f"module '{package}' has no attribute '{name}'{hint}")
        return getattr(import_module(f"{package}.{homes[name]}"), name)

    return look_up
