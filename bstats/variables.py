"""The one table of variables. All other code asks it, so a new variable is a new row.

Names are ecCodes' short names. The rows' order is that of a state, and of the balance chain.
"""

from dataclasses import dataclass, replace
from typing import Literal

Kind = Literal[
    "wind",  # a component of it
    "derivative",  # of the wind
    "scalar",  # any other part of the state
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
    at_surface: str | None = None  # the variable that it is on the ground
    words: tuple[str, ...] = ()  # other names that users give it in options

    plausible: tuple[float, float, str] | None = None  # far beyond nature, with the unit in words
    absolute: tuple[float, float] | None = None  # values outside it count from another zero, as in Celsius
    faintest: tuple[float, float] | None = None  # a field somewhere exceeds this, below this pressure in Pa
    never_negative: bool = False  # and so not Gaussian either

    title: str | None = None  # on an axis, if it is not the meaning
    shown: tuple[float, str] | None = None  # a factor from SI for people, and the unit that results

    quantity: str | None = None  # whose units a file may state it in
    cf: tuple[str, ...] = ()  # standard names, and usual names of a NetCDF variable
    grib1: int | None = None  # WMO's number, which HARMONIE's table 253 keeps
    grib2: tuple[int, int, int] | None = None  # discipline, category and number
    grib_unbalanced: tuple[str, int] | None = None  # ECMWF's name and local number of its unbalanced part
    wrf: tuple[str, ...] = ()  # the fields of a wrfout file that make it
    fa: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return self.title or self.meaning

    @property
    def display(self) -> tuple[float, str]:
        return self.shown or (1.0, self.unit)


# fmt: off
_ROWS = (
    Variable(
        "u", "wind along the grid's x axis", "m s-1", "wind", words=("wind", "uv"),
        plausible=(-999, 999, "m/s"), title="u wind", shown=(1.0, "m/s"), quantity="speed",
        cf=("x_wind", "eastward_wind", "grid_eastward_wind", "ua", "ugrd", "u_component_of_wind"),
        grib1=33, grib2=(0, 2, 2), wrf=("U",), fa=("WIND.U.PHYS", "VENT_ZONAL"),
    ),
    Variable(
        "v", "wind along the grid's y axis", "m s-1", "wind",
        plausible=(-999, 999, "m/s"), title="v wind", shown=(1.0, "m/s"), quantity="speed",
        cf=("y_wind", "northward_wind", "grid_northward_wind", "va", "vgrd", "v_component_of_wind"),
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
        cf=("specific_humidity", "hus", "spfh"),
        grib1=51, grib2=(0, 1, 0), wrf=("QVAPOR",), fa=("HUMI.SPECIFI", "HUMI_SPECIFI", "HUMI_SPECIF"),
    ),
    Variable(
        "pt", "potential temperature", "K", "input", gives="t", quantity="temperature",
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
            "aps"),
        grib2=(0, 3, 0), wrf=("PSFC",),
    ),
    Variable("pres", "pressure", "Pa", "input", at_surface="sp", quantity="pressure", grib1=1),
    Variable(
        "rwmr", "rain mixing ratio", "kg kg-1", "input", never_negative=True, shown=(1e3, "g/kg"),
        akin=("crwc",), quantity="ratio",
        cf=("qr", "qrain", "crwc", "rain_mixing_ratio", "rain_water_mixing_ratio",
            "mass_fraction_of_rain_in_air"),
        grib2=(0, 1, 24), wrf=("QRAIN",), fa=("RAIN",),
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
        cf=("surface_altitude", "hsurf", "hgt_surface"), wrf=("HGT",),
    ),
    Variable(
        "lsm", "share of land", "1", "input", surface=True, constant=True,
        cf=("land_binary_mask", "land_area_fraction"), wrf=("LANDMASK",), fa=("SURFIND.TERREMER",),
    ),
    Variable("psi", "stream function", "m2 s-1", "diagnosed", link="psi"),
    Variable("pb", "balanced geopotential", "m2 s-2", "diagnosed", link="psi", shown=(1.0, "m2/s2")),
)
# fmt: on

TABLE = {row.name: row for row in _ROWS}


def of_kind(*kinds: Kind) -> tuple[str, ...]:
    return tuple(row.name for row in TABLE.values() if row.kind in kinds)


WIND = of_kind("wind")
DERIVATIVES = of_kind("derivative")
SCALARS = of_kind("scalar")
STATE = WIND + SCALARS
SURFACE_PRESSURE = "lnsp"

LINKS = tuple(dict.fromkeys(row.link for row in TABLE.values() if row.link))
PSI, DIVERGENCE = SPECTRAL_WIND = LINKS[:2]  # the rows that take the place of u and v in spectral space

_UNBALANCED = "_u"


def unbalanced(name: str) -> str:
    """The name of what the balance leaves of a variable."""
    return name + _UNBALANCED


def total(name: str) -> str:
    """The variable that a field is the unbalanced part of; any other field is its own."""
    return name.removesuffix(_UNBALANCED)


def is_unbalanced(name: str) -> bool:
    return name.endswith(_UNBALANCED)


def is_known(name: str) -> bool:
    return name in TABLE or (total(name) in TABLE and TABLE[total(name)].link is not None)


def describe(name: str) -> Variable:
    """A field's row. An unbalanced part has that of its variable, with the wording changed."""
    row = TABLE[total(name)]
    if not is_unbalanced(name):
        return row
    return replace(row, name=name, meaning=f"unbalanced {row.meaning}", title=f"unbalanced {row.label}")


def is_surface(name: str) -> bool:
    """Whether a field has no levels. Fields that are not in the table are taken to have some."""
    return is_known(name) and TABLE[total(name)].surface


def state_name(name: str) -> str:
    """The part of the state that a field gives; any other field is its own."""
    return (name in TABLE and TABLE[name].gives) or name


def substitutes(name: str) -> tuple[str, ...]:
    """The fields that a part of the state can be made from, best first."""
    return tuple(row.name for row in TABLE.values() if row.gives == name)


def link_of(name: str) -> str:
    """The link of the balance chain that holds a field; u and v stand in the places of the first two."""
    if name in WIND:
        return SPECTRAL_WIND[WIND.index(name)]
    link = TABLE[total(name)].link
    assert link is not None, f"{name} has no place in the balance chain"
    return link


def control(link: str) -> str:
    """The field whose covariance a link stores: vorticity, or an unbalanced part."""
    return "vo" if link == PSI else unbalanced(link)


def predictor(link: str) -> str:
    """The field through which a link explains later ones."""
    return "pb" if link == PSI else unbalanced(link)
