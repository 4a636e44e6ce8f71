"""The keys of a solute. Each process has its formulas in physics/solute."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, ValidationInfo, field_validator, model_validator
from pydantic import GetPydanticSchema as Reading

from surfsnes.case import units
from surfsnes.case.forms import COORDINATES, Reader
from surfsnes.case.freundlich_unit import kf_in, split_kf
from surfsnes.case.keys import Name, Table, default, formula, number, read_by, value
from surfsnes.case.values import Constant, Formula, PerSoil, Range, Value

GAS_CONSTANT = 8.314462618  # J/(mol K)
WATER_WEIGHT = 998.2 * 9.80665  # ρg in N/m³ at 20 °C


def _property(dimension: units.Dimension, **accepted: float) -> Reading:
    return value(dimension, in_time=False, per_soil=True, **(accepted or {"at_least": 0}))


def _physical(unit: str) -> Reading:
    """A constant of nature. A bare number is in `unit`, whatever the units of the case."""

    def read(reader: Reader, raw: Any) -> float:
        quantity = units.split_quantity(raw) if isinstance(raw, str) else None
        if quantity and unit == "K" and quantity[1] in ("C", "F"):
            quantity = quantity[0], f"deg{quantity[1]}"
        plain = units.convert(*quantity, unit) if quantity else raw
        return reader.number(plain, units.PLAIN, Range(above=0))

    return read_by(read, "number", "string")


class Sites(Table):
    """Of all sites, a share is at equilibrium with c, and the others approach it at a rate."""

    equilibrium_fraction: Annotated[Value, _property(units.PLAIN, at_least=0, at_most=1)] = default(
        1.0
    )
    rate: Annotated[Value | None, _property(units.PER_TIME)] = None

    @model_validator(mode="before")
    @classmethod
    def _require_fraction(cls, raw: Any) -> Any:
        if isinstance(raw, dict) and "rate" in raw and "equilibrium_fraction" not in raw:
            raise ValueError(".equilibrium_fraction: is required with rate; 0 makes all sites slow")
        return raw

    @model_validator(mode="after")
    def _require_rate(self) -> Self:
        if self.rate is None and self.equilibrium_fraction.written != 1:
            raise ValueError(".rate: is required with an equilibrium_fraction below 1")
        return self


class Linear(Sites):
    """s = Kd c."""

    model: Literal["linear"]
    Kd: Annotated[Value, _property(units.PER_DENSITY)]


class Freundlich(Sites):
    """s = Kf c^exponent. A bare Kf is for c in the case's units, and s as a mass per mass."""

    model: Literal["freundlich"]
    exponent: Annotated[Value, _property(units.PLAIN, above=0)]
    Kf: Annotated[Value, _property(units.PLAIN)]

    @field_validator("Kf", mode="before")
    @classmethod
    def _convert(cls, raw: Any, info: ValidationInfo) -> Any:
        exponent, reader = info.data.get("exponent"), info.context or Reader()

        def converted(given: Any, power: Value | None) -> Any:
            if not (quantity := split_kf(given)) or power is None:
                return given
            if not isinstance(power, Constant):
                raise ValueError("can have a unit only where the exponent is one number in a soil")
            return repr(kf_in(reader.units, *quantity, power.written))

        if isinstance(exponent, PerSoil) and split_kf(raw):
            raw = dict.fromkeys(reader.soils, raw)
        if exponent and isinstance(raw, dict) and raw.keys() <= set(reader.soils):
            return {name: converted(own, exponent.in_soil(name)) for name, own in raw.items()}
        return converted(raw, exponent)


class Langmuir(Sites):
    """s = s_max K_L c / (1 + K_L c)."""

    model: Literal["langmuir"]
    s_max: Annotated[Value, _property(units.PLAIN)]
    K_L: Annotated[Value, _property(units.PER_DENSITY)]


class SurfaceTension(Table):
    """γ/γ₀ = 1 − b ln(1 + c/a)."""

    a: Annotated[float, number(units.DENSITY, above=0)]
    b: Annotated[float, number(units.PLAIN, at_least=0)]
    cmc: Annotated[float | None, number(units.DENSITY, above=0)] = None
    """The critical micelle concentration, beyond which neither γ nor Γ changes."""


class AirWater(Sites):
    """Adsorption at the air–water interface: Γ = gamma_max c/(a + c), or Kaw c."""

    Kaw: Annotated[float | None, number(units.LENGTH, at_least=0)] = None
    gamma_max: Annotated[float | None, number(units.Dimension(length=-2, mass=1), above=0)] = None
    molar_mass: Annotated[float | None, _physical("g/mol")] = None
    """In g/mol. Gives gamma_max = γ₀ b M/(χ R T), by Gibbs' equation."""
    chi: Annotated[float, number(units.PLAIN, above=0)] = 1.0
    """2 for an ionic surfactant without salt."""
    competes: StrictBool = False
    """Whether it shares the interface with the other solutes that compete."""
    a: Annotated[float | None, number(units.DENSITY, above=0)] = None
    """By default that of surface_tension."""
    b: Annotated[float | None, number(units.PLAIN, above=0)] = None
    """By default that of surface_tension."""
    water_tension: Annotated[float, _physical("N/m")] = 0.072
    """γ₀ in N/m."""
    temperature: Annotated[float, _physical("K")] = 293.15
    """In K."""

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if [self.gamma_max, self.molar_mass, self.Kaw].count(None) != 2:
            raise ValueError("give either gamma_max or molar_mass, or else Kaw")
        if self.chi != 1 and self.molar_mass is None:
            raise ValueError(".chi: is part of Gibbs' equation, which needs molar_mass")
        for key in ("a", "b", "competes") if self.Kaw is not None else ():
            if getattr(self, key):
                raise ValueError(f".{key}: cannot stand beside Kaw, whose interface never fills")
        return self


class Decay(Table):
    """First-order rates in each phase."""

    liquid: Annotated[Value, _property(units.PER_TIME)] = default(0.0)
    sorbed: Annotated[Value, _property(units.PER_TIME)] = default(0.0)
    air_water: Annotated[Value, _property(units.PER_TIME)] = default(0.0)


class Solute(Table):
    D: Annotated[Value, _property(units.DIFFUSIVITY)] = default(0.0)
    """A dispersion coefficient per bulk area, independent of the water content."""
    diffusion: Annotated[Value, _property(units.DIFFUSIVITY)] = default(0.0)
    """The diffusion coefficient in free water."""
    surface_tension: SurfaceTension | None = None
    reaction: Annotated[
        Formula | None, formula(lambda reader: [*reader.solutes, "theta", *COORDINATES, "t"])
    ] = None
    """A loss per bulk volume; it may use any solute and theta."""
    decay: Decay = Field(default_factory=Decay)
    sorption: Annotated[Linear | Freundlich | Langmuir, Field(discriminator="model")] | None = None
    air_water: AirWater | None = None
    viscosity: Annotated[Formula | None, formula(lambda reader: [*{*reader.solutes, "c"}])] = None
    """Relative to water's. Unless a solute has that name, c is this one's concentration."""
    parents: dict[Name, Annotated[float, number(units.PLAIN, at_least=0)]] = {}
    """The mass of this solute that comes of a unit mass of each parent that decays."""

    @property
    def cmc(self) -> float:
        return (self.surface_tension and self.surface_tension.cmc) or math.inf

    def surface_excess(self, system: units.UnitSystem) -> tuple[float, float]:
        """Kaw and 1/a of the adsorption at the air–water interface, Γ = Kaw c/(1 + c/a)."""
        assert self.air_water is not None
        given, curve = self.air_water, self.surface_tension
        if given.Kaw is not None:
            return given.Kaw, 0.0
        a, b = given.a or (curve and curve.a), given.b or (curve and curve.b)
        if not a or not (b or given.gamma_max):
            raise ValueError("needs a and b, here or in surface_tension")
        if given.gamma_max:
            return given.gamma_max / a, 1 / a
        assert given.molar_mass and b
        in_si = given.water_tension * b * given.molar_mass / 1e3 / GAS_CONSTANT / given.temperature
        return in_si / given.chi * system.from_si(units.Dimension(length=-2, mass=1)) / a, 1 / a

    def area_per_work(self, system: units.UnitSystem) -> float:
        """ρg/γ₀, which turns ∫ h dθ into interfacial area."""
        assert self.air_water is not None
        per_area = system.from_si(units.Dimension(length=-2))
        return WATER_WEIGHT / self.air_water.water_tension * per_area
