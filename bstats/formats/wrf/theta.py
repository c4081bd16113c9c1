"""WRF's two potential temperatures. From version 4 the model starts from THM, and T is only a diagnostic.

DART updates THM alone, and GSI updates T alone, so the two can disagree. THM is dry or moist.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.formats.wrf.columns import VAPOUR_OVER_DRY

BASE_THETA = 300.0  # T and THM are stored less this
AGREEMENT = 0.02  # K, as a root mean square

Read = Callable[[str], Array]  # some levels of one of the file's variables


class Theta(NamedTuple):
    """How a file holds the potential temperature that the model starts from."""

    name: str = "T"
    moist: bool = False  # whether THM is, if the file has it

    @classmethod
    def of(cls, read: Read, names: Mapping[str, Any], attrs: Mapping[str, Any]) -> "Theta":
        """The values decide what THM is, since tools drop or copy USE_THETA_M."""
        said_moist = bool(attrs.get("USE_THETA_M", 0))
        if "THM" not in names:
            return cls()
        if "T" not in names:
            return cls("THM", said_moist)
        theta = read("T") + BASE_THETA
        forms = [
            cls("THM", moist) for moist in (said_moist, not said_moist) if not moist or "QVAPOR" in names
        ]
        misfits = [np.sqrt(np.nanmean((form.dry(read) - theta) ** 2)) for form in forms]
        best = forms[int(np.argmin(misfits))]
        cannot_tell = said_moist and "QVAPOR" not in names
        return best if min(misfits) > AGREEMENT and not cannot_tell else best._replace(name="T")

    def dry(self, read: Read) -> Array:
        """The dry potential temperature, in K."""
        theta = read(self.name) + BASE_THETA
        return theta / (1 + VAPOUR_OVER_DRY * read("QVAPOR")) if self.name == "THM" and self.moist else theta
