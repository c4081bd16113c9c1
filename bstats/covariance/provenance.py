"""Where a B came from."""

from dataclasses import dataclass, field
from typing import Any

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
        return f"{origin}{self.samples:.4g} independent samples of {_SAMPLES[kind]}"
