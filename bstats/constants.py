"""The constants of our estimator. The plain method, in estimation/berre.py, uses none of them.

None is derived from theory. The comments name the fault that each corrects, and what its value rests on:

- [tuned]: synthetic errors of known statistics, and wrf-storm and wrf-synoptic, which are one weather case
  with errors that we seeded. Nothing was tuned on wrf-channel.
- [guard]: a bound that keeps a degenerate sample from giving a wild result.
- [cost]: time and memory.

docs/refinements.md measures what each step gains. Every B of this estimator records these values.
"""

from dataclasses import dataclass
from math import inf, log


@dataclass(frozen=True)
class Constants:
    """The constants of our estimator, in the order of its steps."""

    # The rim. Members that share their boundaries differ too little near them, and too smoothly.

    # The least fall of ln roughness towards the edge that counts as a boundary zone. [tuned]
    rim_least_fall: float = log(2)
    # The fall must also be this many standard errors, or weather alone would pass for a zone. [tuned]
    rim_certainty: float = 4.0
    # The zone ends at the first line whose ln roughness is within this of the next one's. [tuned]
    rim_level_step: float = 0.05

    # The Coriolis parameter. Where it changes much across the domain, so does the balance with the wind.

    # The least standard deviation of f, over its root mean square, at which that is looked into. Below it,
    # one f for all loses under 7% of the balanced variance. [cost]
    least_change_of_f: float = 0.25
    # The balance follows f if that fits the sample better by this many standard errors. [guard]
    certainty_of_f: float = 3.0

    # Windows. A field that is not periodic, or is cut by a mask, has false short waves from its edges.

    # The domain's taper rises over this share of each side, and over so many points at most. [tuned]
    taper_fraction: float = 0.2
    widest_taper: int = 48
    # The points over which the window rises beside missing values. [tuned]
    gap_ramp: int = 3
    # The same at the edge of a class. A wider ramp would leave little of a small cell. [tuned]
    class_ramp: int = 5

    # The sums.

    # Groups of samples that are left out in turn. Each needs a set of sums of its own. [cost]
    folds: int = 4
    # Correlations change slowly with wavenumber, so rings share them in bands. A band is this share of its
    # wavenumber wide, and so many rings at most, which leaves bands enough for many cores. [cost]
    band_width: float = 0.2
    widest_band: int = 16
    # The sample's own correlations are counted in at most so many of a sample's columns. [cost]
    most_columns: int = 6000
    # Above this k dx, finite differences weaken the stream function, and vorticity alone is used. [tuned]
    shortest_psi: float = 1.0

    # Unmixing. A window moves variance from each ring into its neighbours.

    # The number of Richardson-Lucy steps. More would amplify the sampling noise. [tuned]
    unmixing_steps: int = 30
    # The share of a ring's correction that goes to each neighbour, or noise digs holes. [tuned]
    unmixing_smoothing: float = 0.15

    # Calibration. The tapered spectra miss the edges of the domain and the waves beyond the truncation.

    # The variance beyond the truncation goes to this share of the rings, the last ones. [tuned]
    last_rings: float = 0.2
    # At most this share of a field's variance is put beyond the truncation. [guard]
    largest_outer_share: float = 0.75
    # A spectrum is tilted by k to the power 2 b, with |b| up to this. [guard]
    steepest_tilt: float = 2.0
    # The wind's longest waves are raised by at most this in ln variance; the mean takes the rest. [tuned]
    largest_lift: float = 1.0
    # They are lowered by at most this, if nothing else gives the wind its variance. [guard]
    deepest_cut: float = 8.0
    # At most this share of the mean u's variance is moved to the mean v, or the reverse. [guard]
    largest_wind_shift: float = 0.9

    # Shrinkage. A long wave has fewer values than there are correlations to estimate. Samples that are left
    # out choose a mixture of these candidates, so the candidates only need to span the useful range.

    # The widths in ln k of the Gaussians over which bands are pooled. [tuned]
    pooling_widths: tuple[float, ...] = (0.0, 0.35, 0.8)
    # Noise cancels in a sum over scales, but the blur of pooling does not. So all that a band borrows counts
    # as no more than this many values for each row of its matrix. [tuned]
    prior_values: float = 4.0
    # The ridge penalties, for predictors of unit variance. The last one drops the regression. [tuned]
    penalties: tuple[float, ...] = (*(10 ** (n / 2) for n in range(-12, 5)), inf)
    # The depths in ln p of the Gaussians that localise in the vertical. The first does nothing. [tuned]
    localisation_depths: tuple[float, ...] = (inf, 1.0, 1 / 3, 1 / 9)
    # A damped regression is scaled up by at most this. One that needs more was damped as noise. [guard]
    largest_refit: float = 5.0
    # The variance of a balanced part is scaled up by at most this, for the same reason. [guard]
    largest_gain: float = 9.0

    # Floors, so that B can be inverted.

    # Added to the eigenvalues of correlation matrices, as float32 products resolve little less. [guard]
    eigenvalue_floor: float = 1e-5
    # The share of each row's variance that is tied to no other level and no other variable. [guard]
    independent_share: float = 1e-3


CONSTANTS = Constants()
