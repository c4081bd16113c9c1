"""Where a B came from: a record for people, which steers no computation."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from typing import Any

from bstats.covariance.setup import Setup

PRESCRIBED = "Prescribed, and not estimated from forecasts"
_SAMPLES = {
    "members": "deviations from the ensemble mean",
    "pairs": "differences between members",
    "nmc": "differences between leads (NMC)",
    "lagged": "differences between successive times: weather change, not forecast error",
}


@dataclass(frozen=True)
class Provenance:
    options: dict[str, Any] = field(default_factory=dict)
    inputs: list[dict[str, Any]] = field(default_factory=list)  # path, bytes and time of change
    forecasts: list[dict[str, str]] = field(default_factory=list)  # when, member and fingerprint
    samples: float = 0.0  # independent ones
    input_warnings: list[str] = field(default_factory=list)
    sample_warnings: list[str] = field(default_factory=list)
    synthetic: bool = False

    @property
    def warnings(self) -> list[str]:
        return self.input_warnings + self.sample_warnings

    @property
    def summary(self) -> str:
        changes = "".join(f"; {change.split()[0]}" for change in self.options.get("changes", ()))
        return ("Synthetic data; " if self.synthetic else "") + self._origin + changes

    @property
    def _origin(self) -> str:
        options, part = self.options, ""
        if (kind := options.get("differences")) is None:
            return str(options.get("origin", "not estimated from forecasts"))
        if "class" in options:
            method = "" if options["mask_correction"] else ", not corrected for the mask"
            part = f"class {options['class']} ({options['area']:.0%} of the area{method}), in "
        period = f", valid in the {options['by']} {options['period']}" if "period" in options else ""
        estimator = ", by Berre's plain method" if options.get("plain") else ""
        return f"{part}{self.samples:.4g} independent samples of {_SAMPLES[kind]}{period}{estimator}"

    @property
    def prescribed(self) -> bool:
        """Whether B must be called prescribed where it is shown."""
        return PRESCRIBED in str(self.options.get("origin"))

    def with_change(self, change: str) -> "Provenance":
        """The record of a B that was changed, as in "moved from ..." or "edited with ..."."""
        return replace(self, options=self.options | {"changes": [*self.options.get("changes", ()), change]})


def checksum(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def identified(setup: Setup, forecasts: list[dict[str, str]]) -> Setup:
    """The set-up, with the checksum and the latest valid time of the forecasts that a provenance lists."""
    newest = max((forecast["valid"] for forecast in forecasts), default="")
    return replace(setup, sample=checksum(forecasts), newest=newest or None)
