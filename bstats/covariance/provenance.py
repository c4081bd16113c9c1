"""Where a B came from: a record for people, which steers no computation."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from typing import Any

from bstats.covariance.setup import Setup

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
        origin = "Synthetic data; " if self.synthetic else ""
        if (kind := self.options.get("differences")) is None:
            return origin + str(self.options.get("origin", "not estimated from forecasts"))
        if "class" in self.options:
            method = "" if self.options["mask_correction"] else ", not corrected for the mask"
            origin += f"class {self.options['class']} ({self.options['area']:.0%} of the area{method}), in "
        estimator = ", by Berre's plain method" if self.options.get("plain") else ""
        return f"{origin}{self.samples:.4g} independent samples of {_SAMPLES[kind]}{estimator}"


def identified(setup: Setup, forecasts: list[dict[str, str]]) -> Setup:
    """The set-up, with the checksum and the latest valid time of the forecasts that a provenance lists."""
    checksum = hashlib.sha256(json.dumps(forecasts, sort_keys=True).encode()).hexdigest()[:16]
    newest = max((forecast["valid"] for forecast in forecasts), default="")
    return replace(setup, sample=checksum, newest=newest or None)
