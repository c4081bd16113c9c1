"""The one table of variables. All other code asks it, so a new variable is a new row.

Names are ecCodes' short names. The rows' order is that of a state, and of the balance chain. Optional
variables follow in the order that they are asked for. Users' own rows last for one call; see
:func:`own_variables`.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, Literal

from bstats.messages import log

Kind = Literal[
    "wind",  # a component of it
    "derivative",  # of the wind
    "scalar",  # any other part of the state
    "optional",  # a scalar that is used only if it is asked for, and is then a link of its own
    "input",  # only read: to make a part of the state, or to tell the weather or the ground
    "diagnosed",  # only computed from B
]


@dataclass(frozen=True)
class Variable:
    name: str
    meaning: str
    unit: str  # SI, as CF writes it
    kind: Kind
    surface: bool = False  # whether it has one value for each column, and so no levels
    constant: bool = False  # whether, on the ground, it is the same at all times
    link: str | None = None  # of the balance chain; variables of one link are balanced together
    gives: str | None = None  # the part of the state that can be made from it
    needs: tuple[str, ...] = ()  # other parts of the state that this takes
    akin: tuple[str, ...] = ()  # ecCodes' names of fields that can serve in its place, best first
    same_as: tuple[str, ...] = ()  # ecCodes' names, or GRIB 2 codes, of fields that are taken for it
    at_surface: str | None = None  # the variable that it is on the ground
    words: tuple[str, ...] = ()  # other names that users give it in options

    plausible: tuple[float, float, str] | None = None  # far beyond nature, with the unit in words
    absolute: tuple[float, float] | None = None  # values outside it count from another zero, as in Celsius
    faintest: tuple[float, float] | None = None  # a field somewhere exceeds this, below this pressure in Pa
    never_negative: bool = False  # and so not Gaussian either
    floor: float | None = None  # the least amount that matters; transforms are linear below it
    patchy: bool = False  # whether it may be near zero everywhere in one member, and not in the next
    typical: float | None = None  # size of an innovation, if it is optional

    title: str | None = None  # on an axis, if it is not the meaning
    shown: tuple[float, str] | None = None  # a factor from SI for people, and the unit that results

    quantity: str | None = None  # whose units a file may state it in
    cf: tuple[str, ...] = ()  # standard names, and usual names of a NetCDF variable
    grib1: int | None = None  # WMO's number, which HARMONIE's table 253 keeps
    grib2: tuple[int, int, int] | None = None  # discipline, category and number
    grib_unbalanced: tuple[str, int] | None = None  # ECMWF's name and local number of its unbalanced part
    wrf: tuple[str, ...] = ()  # the fields of a wrfout file that make it
    fa: tuple[str, ...] = ()
    found_as: tuple[tuple[str, str | None], ...] = ()  # of a user's own: its names and units in files

    @property
    def label(self) -> str:
        return self.title or self.meaning

    @property
    def summary(self) -> str:
        return f"{self.meaning} in {self.unit}, {'at the surface' if self.surface else 'on levels'}"

    @property
    def display(self) -> tuple[float, str]:
        return self.shown or (1.0, self.unit)


def _hydrometeor(name: str, meaning: str, **codes: Any) -> Variable:
    row = Variable(name, f"{meaning} mixing ratio", "kg kg-1", "optional", quantity="ratio")
    row = replace(row, never_negative=True, floor=1e-5, patchy=True, typical=1e-4, shown=(1e3, "g/kg"))
    return replace(row, plausible=(-0.01, 0.05, "kg/kg"), **codes)


# fmt: off
_ROWS = (
    Variable(
        "u", "wind along the grid's x axis", "m s-1", "wind", words=("wind", "uv"),
        plausible=(-500, 500, "m/s"), title="u wind", shown=(1.0, "m/s"), quantity="speed",
        cf=("x_wind", "eastward_wind", "grid_eastward_wind", "ua", "ugrd", "u_component_of_wind",
            "ucomp", "ureconstructzonal"),
        grib1=33, grib2=(0, 2, 2), wrf=("U",), fa=("WIND.U.PHYS", "VENT_ZONAL"),
    ),
    Variable(
        "v", "wind along the grid's y axis", "m s-1", "wind",
        plausible=(-500, 500, "m/s"), title="v wind", shown=(1.0, "m/s"), quantity="speed",
        cf=("y_wind", "northward_wind", "grid_northward_wind", "va", "vgrd", "v_component_of_wind",
            "vcomp", "ureconstructmeridional"),
        grib1=34, grib2=(0, 2, 3), wrf=("V",), fa=("WIND.V.PHYS", "VENT_MERIDIEN", "VENT_MERIDI"),
    ),
    Variable(
        "vo", "vorticity", "s-1", "derivative", link="psi", gives="u", shown=(1e5, "1e-5/s"),
        quantity="frequency",
        cf=("atmosphere_relative_vorticity", "atmosphere_upward_relative_vorticity"),
        grib2=(0, 2, 12), fa=("VORTICITY", "TOURB.RELAT"),
    ),
    Variable(
        "d", "divergence", "s-1", "derivative", link="d", gives="v", shown=(1e5, "1e-5/s"),
        quantity="frequency",
        cf=("divergence_of_wind",), grib2=(0, 2, 13), grib_unbalanced=("ucdv", 23), fa=("DIVERGENCE",),
    ),
    Variable(
        "t", "temperature", "K", "scalar", link="t", plausible=(-200, 998, "K"), absolute=(100, 400),
        quantity="temperature",
        cf=("air_temperature", "temperature", "temp", "ta", "tmp"),
        grib1=11, grib2=(0, 0, 0), grib_unbalanced=("uctp", 21), wrf=("T", "P", "PB"), fa=("TEMPERATURE",),
    ),
    Variable(
        "lnsp", "logarithm of surface pressure", "1", "scalar", surface=True, link="t",
        plausible=(9, 12.5, "as the logarithm of Pa"), title="ln surface pressure", shown=(1e3, "1e-3"),
        cf=("lnps",), grib2=(0, 3, 25), grib_unbalanced=("ucln", 22), fa=("SURFPRESSION",),
    ),
    Variable(
        "q", "specific humidity", "kg kg-1", "scalar", link="q",
        plausible=(-0.5, 0.5, "kg/kg"), faintest=(4e-5, 45e3), never_negative=True, shown=(1e3, "g/kg"),
        quantity="ratio",
        cf=("specific_humidity", "hus", "spfh", "sphum", "qv"),
        grib1=51, grib2=(0, 1, 0), wrf=("QVAPOR",), fa=("HUMI.SPECIFI", "HUMI_SPECIFI", "HUMI_SPECIF"),
    ),
    Variable(
        "wz", "vertical velocity", "m s-1", "optional", patchy=True, typical=0.5,
        plausible=(-200, 200, "m/s"), shown=(1.0, "m/s"), quantity="speed",
        cf=("upward_air_velocity", "w", "wa", "dzdt", "vertical_velocity", "geometric_vertical_velocity"),
        grib1=40, grib2=(0, 2, 9), wrf=("W",), fa=("VERT.VELOCIT", "VERT.VELOC"),
    ),
    Variable(
        "w", "vertical velocity in pressure", "Pa s-1", "optional", patchy=True, typical=2.0,
        words=("omega",), plausible=(-2000, 2000, "Pa/s"), title="omega", shown=(1.0, "Pa/s"),
        quantity="pressure rate",
        cf=("lagrangian_tendency_of_air_pressure", "vertical_air_velocity_expressed_as_tendency_of_pressure",
            "omega", "wap", "vvel", "vertical_velocity"),
        grib1=39, grib2=(0, 2, 8), fa=("VITESSE_VERT", "VITESSE_VE"),
    ),
    _hydrometeor(
        "clwmr", "cloud water", same_as=("clwc",),
        cf=("mass_fraction_of_cloud_liquid_water_in_air", "cloud_liquid_water_mixing_ratio",
            "cloud_mixing_ratio", "qc", "qcloud", "clw", "clmr"),
        grib2=(0, 1, 22), wrf=("QCLOUD",), fa=("CLOUD_WATER", "CLOUD_WATE", "LIQUID_WATER"),
    ),
    _hydrometeor(
        "rwmr", "rain", same_as=("crwc",),
        cf=("mass_fraction_of_rain_in_air", "rain_mixing_ratio", "rain_water_mixing_ratio", "qr", "qrain"),
        grib2=(0, 1, 24), wrf=("QRAIN",), fa=("RAIN",),
    ),
    _hydrometeor(
        "icmr", "cloud ice", same_as=("ciwc", "0.1.82"),
        cf=("mass_fraction_of_cloud_ice_in_air", "cloud_ice_mixing_ratio", "ice_water_mixing_ratio", "qi",
            "qice", "cli", "cimixr"),
        grib2=(0, 1, 23), wrf=("QICE",), fa=("ICE_CRYSTAL", "ICE_CRYSTA", "SOLID_WATER"),
    ),
    _hydrometeor(
        "snmr", "snow", same_as=("cswc",),
        cf=("mass_fraction_of_snow_in_air", "snow_mixing_ratio", "qs", "qsnow"),
        grib2=(0, 1, 25), wrf=("QSNOW",), fa=("SNOW",),
    ),
    _hydrometeor(
        "grle", "graupel", cf=("mass_fraction_of_graupel_in_air", "graupel_mixing_ratio", "qg", "qgraup"),
        grib2=(0, 1, 32), wrf=("QGRAUP",), fa=("GRAUPEL",),
    ),
    Variable(
        "pt", "potential temperature", "K", "input", gives="t", quantity="temperature",
        plausible=(-200, 9000, "K"), absolute=(100, 9000),
        cf=("air_potential_temperature", "potential_temperature", "theta"), grib1=13, grib2=(0, 0, 2),
    ),
    Variable(
        "mixr", "humidity mixing ratio", "kg kg-1", "input", gives="q",
        plausible=(-0.5, 0.5, "kg/kg"), faintest=(4e-5, 45e3), quantity="ratio",
        cf=("humidity_mixing_ratio", "water_vapor_mixing_ratio"), grib1=53, grib2=(0, 1, 2),
    ),
    Variable(
        "r", "relative humidity", "1", "input", gives="q", needs=("t",), words=("rh",),
        plausible=(-1, 5, "as a fraction"), faintest=(0.02, 25e3), shown=(100.0, "%"), quantity="ratio",
        cf=("relative_humidity", "rh", "hur"), grib1=52, grib2=(0, 1, 1), fa=("HUMI_RELATIVE", "HUMI_RELAT"),
    ),
    Variable(
        "sp", "surface pressure", "Pa", "input", surface=True, gives="lnsp", words=("ps",),
        plausible=(1e4, 2e5, "Pa"), quantity="pressure",
        cf=("surface_air_pressure", "surface_pressure", "ps", "psfc", "pressure_surface", "pres_surface",
            "aps", "pressfc", "pres_sfc"),
        grib2=(0, 3, 0), wrf=("PSFC",),
    ),
    Variable(
        "pres", "pressure", "Pa", "input", at_surface="sp", plausible=(0, 2e5, "Pa"), quantity="pressure",
        cf=("air_pressure", "pressure", "p", "prs"), grib1=1, grib2=(0, 3, 0), wrf=("P", "PB"),
    ),
    Variable(
        "gh", "height above sea level", "m", "input", at_surface="orog", same_as=("0.3.6",),
        quantity="length", cf=("geopotential_height", "z_mc", "z_ifc", "hhl", "zgrid"),
    ),
    Variable(
        "refc", "reflectivity", "dBZ", "input", akin=("refd", "bref", "refl"),
        cf=("dbz", "refl_10cm", "reflectivity", "composite_reflectivity", "equivalent_reflectivity_factor"),
    ),
    Variable(
        "prate", "precipitation rate", "kg m-2 s-1", "input", surface=True, quantity="precipitation rate",
        akin=("tprate", "rprate"),
        cf=("pr", "precipitation_flux", "precipitation_rate", "rainfall_rate", "lwe_precipitation_rate"),
    ),
    Variable(
        "tp", "accumulated precipitation", "kg m-2", "input", surface=True, quantity="precipitation",
        cf=("precipitation_amount", "precipitation_amount_acc", "total_precipitation", "apcp",
            "apcp_surface", "lwe_thickness_of_precipitation_amount", "tot_prec"),
        grib1=61, grib2=(0, 1, 8), wrf=("RAINNC", "RAINC"), fa=("SURFACCPLUIE",),
    ),
    Variable(
        "z", "geopotential", "m2 s-2", "input", constant=True, quantity="geopotential",
        cf=("geopotential", "surface_geopotential"), fa=("SPECSURFGEOPOTEN",),
    ),
    Variable(
        "orog", "height of the ground", "m", "input", surface=True, constant=True, quantity="length",
        cf=("surface_altitude", "hsurf", "hgt_surface", "hgtsfc", "topography_c", "ter"), wrf=("HGT",),
    ),
    Variable(
        "lsm", "share of land", "1", "input", surface=True, constant=True,
        cf=("land_binary_mask", "land_area_fraction"), wrf=("LANDMASK",), fa=("SURFIND.TERREMER",),
    ),
    Variable("psi", "stream function", "m2 s-1", "diagnosed", link="psi"),
    Variable("pb", "balanced geopotential", "m2 s-2", "diagnosed", link="psi", shown=(1.0, "m2/s2")),
)
# fmt: on

OURS = {row.name: row for row in _ROWS}
_users: ContextVar[dict[str, Variable] | None] = ContextVar("the user's own variables", default=None)


class _Table(Mapping[str, Variable]):
    """The table of variables: our rows, and then those that the running call has declared."""

    def __getitem__(self, name: str) -> Variable:
        return OURS.get(name) or (_users.get() or {})[name]

    def __contains__(self, name: object) -> bool:
        return name in OURS or name in (_users.get() or ())

    def __iter__(self) -> Iterator[str]:
        return iter([*OURS, *(_users.get() or ())])

    def __len__(self) -> int:
        return len(OURS) + len(_users.get() or ())


TABLE = _Table()


def of_kind(*kinds: Kind) -> tuple[str, ...]:
    return tuple(row.name for row in TABLE.values() if row.kind in kinds)


WIND = of_kind("wind")
DERIVATIVES = of_kind("derivative")
SCALARS = of_kind("scalar")
STATE = WIND + SCALARS  # as it is by default
SURFACE_PRESSURE = "lnsp"

LINKS = tuple(dict.fromkeys(row.link for row in TABLE.values() if row.link))
PSI, DIVERGENCE = SPECTRAL_WIND = LINKS[:2]  # the rows that take the place of u and v in spectral space

_UNBALANCED = "_u"
_TRANSFORMED = re.compile(r"(?P<name>.+)_(log|pow(?P<power>0\.\d*[1-9]))")


@contextmanager
def own_variables(rows: Iterable[Variable] = ()) -> Iterator[None]:
    """A block in which users' own variables are known: these ``rows``, and those that are declared in it.

    Every public call is such a block. One inside another shares its variables, and the outermost forgets
    them.
    """
    token = _users.set({} if _users.get() is None else _users.get())
    try:
        declare(rows)
        yield
    finally:
        _users.reset(token)


def declare(rows: Iterable[Variable]) -> None:
    """Add users' own variables to the table, until the outermost block of :func:`own_variables` ends."""
    if (declared := _users.get()) is None:
        return
    for row in rows:
        old = declared.get(row.name, row)
        if (old.unit, old.surface) != (row.unit, row.surface):
            log.warning("'%s' meant %s, and from now on means %s.", row.name, old.summary, row.summary)
        declared[row.name] = row


def all_declared() -> tuple[Variable, ...]:
    """The users' own variables that are known now, for a result or a worker to take along."""
    return tuple((_users.get() or {}).values())


def is_users(name: str) -> bool:
    """Whether a name is none of ours, and so is free for users to declare."""
    return name not in OURS


def declarations(names: Iterable[str]) -> list[Variable]:
    """The rows that must be declared for these fields to be known."""
    originals = dict.fromkeys(original(total(name)) for name in names)
    return [TABLE[name] for name in originals if name in TABLE and is_users(name)]


def transform_power(name: str) -> float | None:
    """The power of a transformed variable: 0.5 for rwmr_pow0.5, 0 for rwmr_log, and None for any other."""
    match = _TRANSFORMED.fullmatch(name)
    return match and float(match["power"] or 0)


def original(name: str) -> str:
    """The variable that a field is a transform of; any other field is its own."""
    match = _TRANSFORMED.fullmatch(name)
    return match["name"] if match else name


def unbalanced(name: str) -> str:
    """The name of what the balance leaves of a variable."""
    return name + _UNBALANCED


def total(name: str) -> str:
    """The variable that a field is the unbalanced part of; any other field is its own."""
    return name.removesuffix(_UNBALANCED)


def is_unbalanced(name: str) -> bool:
    return name.endswith(_UNBALANCED)


def is_known(name: str) -> bool:
    row = TABLE.get(original(total(name)))
    if row is None or (transform_power(total(name)) is not None and row.floor is None):
        return False
    return not is_unbalanced(name) or row.link is not None or row.kind == "optional"


def describe(name: str) -> Variable:
    """A field's row. An unbalanced part or a transform has that of its variable, suitably changed."""
    if name in TABLE:
        return TABLE[name]
    if is_unbalanced(name):
        row = describe(total(name))
        return replace(row, name=name, meaning=f"unbalanced {row.meaning}", title=f"unbalanced {row.label}")
    row, power = TABLE[original(name)], transform_power(name)
    how = f"power {power:g}" if power else "logarithm"
    row = Variable(name, f"{how} of {row.meaning}", "1", row.kind, row.surface, title=f"{how} of {row.label}")
    return replace(row, never_negative=True, patchy=True)


def is_surface(name: str) -> bool:
    """Whether a field has no levels. Fields that are not in the table are taken to have some."""
    return describe(name).surface if is_known(name) else False


def is_optional(name: str) -> bool:
    return is_known(name) and describe(name).kind == "optional"


def in_chain_order(names: Iterable[str]) -> tuple[str, ...]:
    """The names in the order of the balance chain: the default state's, and then the others as given."""
    given = dict.fromkeys(names)
    return (*(name for name in STATE if name in given), *filter(is_optional, given))


def state_name(name: str) -> str:
    """The part of the state that a field gives; any other field is its own."""
    return (name in TABLE and TABLE[name].gives) or name


def can_be_state(name: str) -> bool:
    """Whether a field gives a part of the state, by default or if it is asked for."""
    return state_name(name) in STATE or is_optional(name)


def substitutes(name: str) -> tuple[str, ...]:
    """The fields that a part of the state can be made from, best first."""
    return tuple(row.name for row in TABLE.values() if row.gives == name)


def link_of(name: str) -> str:
    """The link of the balance chain that holds a field; u and v stand in the places of the first two."""
    if name in WIND:
        return SPECTRAL_WIND[WIND.index(name)]
    row = TABLE.get(total(name))
    link = total(name) if row is None or row.kind == "optional" else row.link
    assert link is not None, f"{name} has no place in the balance chain"
    return link


def control(link: str) -> str:
    """The field whose covariance a link stores: vorticity, or an unbalanced part."""
    return "vo" if link == PSI else unbalanced(link)


def predictor(link: str) -> str:
    """The field through which a link explains later ones."""
    return "pb" if link == PSI else unbalanced(link)
