"""The options of an analysis on the command line, in groups that commands share."""

from typing import Annotated

from bstats.cli.options import Workers, flag, option

BFile = Annotated[str, option("B.nc", "The B file, or a stabal .cv file.", "--b")]
Background = Annotated[list[str], option("FILE", "The forecast; repeat if it is in several files.")]
Obs = Annotated[list[str] | None, option("FILE", "Observations, as CSV or BUFR; may be repeated.")]
Seed = Annotated[int | None, option("N", "Of the random numbers. Default: 0.")]
Rednmc = Annotated[float | None, option("X", "Multiply sigma_b by this. Default: 1.")]
Pairs = list[str] | None


def which(
    member: Annotated[int | None, option("N", "The member, if the background holds several.")] = None,
    time: Annotated[str | None, option("TIME", "The valid time, if the background holds several.")] = None,
) -> None:
    """Choosing the background."""


def static(
    rednmc: Rednmc = None,
    extension: Annotated[
        int | None, option("N", "Width of the extension zone. Default: from B's correlations.")
    ] = None,
    edge_zone: Annotated[
        int | None, option("N", "Bring increments to zero across N points at the edges.")
    ] = None,
    workers: Workers = None,
) -> None:
    """The static B."""


def minimisation(
    outer_loops: Annotated[int | None, option("N", "Default: 2 with relative humidity, else 1.")] = None,
    max_iterations: Annotated[int | None, option("N", "In each outer loop. Default: 200.")] = None,
    tolerance: Annotated[
        float | None, option("X", "Stop when the gradient falls to this share. Default: 1e-4.")
    ] = None,
    adjoint_test: Annotated[
        bool | None, flag("--adjoint-test", "Test every operator's adjoint first.")
    ] = None,
    gradient_test: Annotated[
        bool | None, flag("--gradient-test", "Test the cost function's gradient first.")
    ] = None,
) -> None:
    """The minimiser."""


def observations(
    errors: Annotated[
        str | None, option("FILE", "A table of errors, for observations that have none.")
    ] = None,
    sigmao_coef: Annotated[
        float | None, option("X", "Multiply observation errors by this. Default: 1.")
    ] = None,
    time_window: Annotated[
        float | None, option("HOURS", "Use observations within this of the background. Default: 3.")
    ] = None,
    time_check: Annotated[
        bool, flag("--time-check/--no-time-check", "Reject observations outside the window.")
    ] = True,
    first_guess_check: Annotated[
        float | None, option("X", "Reject O-B above X standard deviations; 0: never. Default: 5.")
    ] = None,
    thinning: Annotated[
        Pairs, option("TYPE=KM", "Default: aircraft=25, amv=50, temp=10; 0 for none.")
    ] = None,
) -> None:
    """Errors and screening."""


def classes(
    b_class: Annotated[Pairs, option("NAME=B.nc", "The B of a class; may be repeated.")] = None,
    mask: Annotated[
        Pairs, option("NAME=SOURCE", "Where it applies: a file, 'background' for its rain, or 'rest'.")
    ] = None,
    mask_threshold: Annotated[
        Pairs, option("NAME=X", "The class is where the mask's field, such as radar, exceeds X.")
    ] = None,
    mask_smoothing: Annotated[
        float | None, option("POINTS", "Gaussian width of transitions. Default: 1.5.")
    ] = None,
) -> None:
    """A heterogeneous B."""


def maps(
    sigma_b: Annotated[str | None, option("FILE", "Maps of sigma_b: ours, or a host's errgrib.")] = None,
    sigma_b_mode: Annotated[
        str | None, option("KIND", "scaled (default), pattern (one for all levels) or constant.")
    ] = None,
    sigma_b_wind: Annotated[bool | None, flag("--sigma-b-wind", "Use the map of wind for vorticity.")] = None,
    sigma_b_mean: Annotated[
        bool | None, flag("--sigma-b-mean", "Use the mean over the file's times.")
    ] = None,
    rednmc_q: Annotated[float | None, option("X", "Take humidity's map as it is, times X.")] = None,
    humidity_formula: Annotated[
        bool | None, flag("--humidity-formula", "Humidity's map from the empirical formula.")
    ] = None,
    humidity_coefficients: Annotated[
        Pairs, option("NAME=X", "Change a coefficient of it.", "--humidity-coefficient")
    ] = None,
) -> None:
    """Maps of sigma_b."""


def hybrid(
    ensemble: Annotated[list[str] | None, option("INPUT", "Members for a hybrid analysis.")] = None,
    beta_static: Annotated[
        float | None, option("X", "The static B counts 1/X. Default: diagnosed, or else 2.")
    ] = None,
    localisation: Annotated[
        str | None, option("KM|auto", "L of exp(-r²/2L²); a list for bands of scales. Default: auto.")
    ] = None,
    bands: Annotated[str | None, option("LIST", "Wavelengths between those bands, in km.")] = None,
    vertical_localisation: Annotated[float | None, option("X", "Its depth in ln p. Default: none.")] = None,
    alpha_variance: Annotated[
        Pairs, option("MEMBER=FILE", "A field of that member's variance of alpha.")
    ] = None,
) -> None:
    """The ensemble."""


def host(
    large_scale: Annotated[list[str] | None, option("FILE", "The host's analysis.")] = None,
    v: Annotated[str | None, option("V.nc", "Its error covariance, for Jk.", "--v")] = None,
    alpha_k: Annotated[float | None, option("X", "The weight of Jk. Default: 1.")] = None,
    jk_weight: Annotated[Pairs, option("NAME=X", "A weight for wind, t, q or sp.")] = None,
    jk_ramp: Annotated[
        str | None, option("HPA,HPA", "From no weight at the first to full weight at the second.")
    ] = None,
    jk_truncation: Annotated[int | None, option("K", "Default: that of V, or else 12.")] = None,
    blend: Annotated[
        bool | None, flag("--blend", "Put the host's large scales into the background, in place of Jk.")
    ] = None,
) -> None:
    """Large scales."""


COVARIANCE = (static, classes, maps, hybrid)
ANALYSIS = (which, *COVARIANCE, host, observations, minimisation)
