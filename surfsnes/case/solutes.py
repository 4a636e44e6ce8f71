"""The keys of a solute. Each process has its formulas in physics/solute."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, ValidationInfo, field_validator, model_validator
from pydantic import GetPydanticSchema as Reading

from surfsnes.case import units
from surfsnes.case.compounds import with_compound
from surfsnes.case.forms import COORDINATES, Reader
from surfsnes.case.freundlich_unit import kf_in, split_kf
from surfsnes.case.isotherms import AnyIsotherm, Sites, by_soil
from surfsnes.case.keys import Name, Table, default, formula, number, read_by
from surfsnes.case.measures import measured
from surfsnes.case.values import Constant, Formula, Range, Value

GAS_CONSTANT = 8.314462618  # J/(mol K)
WATER_WEIGHT = 998.2 * 9.80665  # ρg in N/m³ at 20 °C
_RATES = "liquid", "sorbed", "air_water", "gas"
_MODELS = {"": "langmuir", "Kaw": "linear", "Kf": "freundlich"}


def _physical(unit: str) -> Reading:
    """A constant of nature. A bare number is in `unit`, whatever the units of the case."""

    def read(reader: Reader, raw: Any) -> float:
        quantity = units.split_quantity(raw) if isinstance(raw, str) else None
        if quantity and unit == "K" and quantity[1] in ("C", "F"):
            quantity = quantity[0], f"deg{quantity[1]}"
        plain = units.convert(*quantity, unit) if quantity else raw
        return reader.number(plain, units.PLAIN, Range(above=0))

    return read_by(read, "number", "string")


class SurfaceTension(Table):
    """γ/γ₀ = 1 − b ln(1 + c/a)."""

    a: Annotated[float, number(units.DENSITY, above=0)]
    b: Annotated[float, number(units.PLAIN, at_least=0)]
    cmc: Annotated[float | None, number(units.DENSITY, above=0)] = None
    """The critical micelle concentration, beyond which neither γ nor Γ changes."""


class AirWater(Sites):
    """Adsorption at the air–water interface: Γ = gamma_max c/(a + c), Kaw c, or Kf c^exponent."""

    model: Literal["langmuir", "linear", "freundlich"] | None = None
    """It follows from the other keys."""
    exponent: Annotated[float | None, number(units.PLAIN, above=0)] = None
    Kf: Annotated[float | None, number(units.PLAIN, at_least=0)] = None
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

    @field_validator("Kf", mode="before")
    @classmethod
    def _convert(cls, raw: Any, info: ValidationInfo) -> Any:
        exponent, reader = info.data.get("exponent"), info.context or Reader()
        if exponent and (quantity := split_kf(raw)):
            return kf_in(reader.units, *quantity, exponent, per_area=True)
        return raw

    @model_validator(mode="before")
    @classmethod
    def _require_exponent(cls, raw: Any) -> Any:
        for key, other in (("Kf", "exponent"), ("exponent", "Kf")):
            if isinstance(raw, dict) and key in raw and other not in raw:
                raise ValueError(f".{other}: is required with {key}")
        return raw

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if [self.gamma_max, self.molar_mass, self.Kaw, self.Kf].count(None) != 3:
            raise ValueError("give either gamma_max or molar_mass, or else Kaw or Kf")
        if self.chi != 1 and self.molar_mass is None:
            raise ValueError(".chi: is part of Gibbs' equation, which needs molar_mass")
        unbounded = next((key for key in ("Kaw", "Kf") if getattr(self, key) is not None), "")
        for key in ("a", "b", "competes") if unbounded else ():
            if getattr(self, key):
                raise ValueError(
                    f".{key}: cannot stand beside {unbounded}, whose interface never fills"
                )
        if self.model not in (None, meant := _MODELS[unbounded]):
            raise ValueError(f".model: is '{self.model}', but the other keys are for '{meant}'")
        return self


class Moisture(Table):
    """Decay slows by (θ/θ_ref)^exponent in soil that is drier than at this head (Walker 1974)."""

    exponent: Annotated[Value, by_soil(units.PLAIN)]
    head: Annotated[Value, by_soil(units.LENGTH, at_most=0)]


class Decay(Table):
    """First-order rates in each phase, at 20 °C."""

    liquid: Annotated[Value, by_soil(units.PER_TIME)] = default(0.0)
    sorbed: Annotated[Value, by_soil(units.PER_TIME)] = default(0.0)
    air_water: Annotated[Value, by_soil(units.PER_TIME)] = default(0.0)
    gas: Annotated[Value | None, by_soil(units.PER_TIME)] = None
    activation_energy: Annotated[Value | None, measured("kJ/mol", at_least=0, at_most=500)] = None
    """In kJ/mol."""
    moisture: Moisture | None = None

    @property
    def has_rate(self) -> bool:
        return any(rate and rate.written != 0 for rate in (getattr(self, key) for key in _RATES))


class Gas(Table):
    """The soil's air holds henry·c (Jury et al. 1983)."""

    henry: Annotated[float, number(units.PLAIN, above=0)]
    diffusion: Annotated[float, number(units.DIFFUSIVITY, at_least=0)]
    """In free air."""


class Straining(Table):
    """The rate falls with the depth d by (1 + d/grain)^(−exponent) (Bradford et al. 2003)."""

    grain: Annotated[Value, by_soil(units.LENGTH, above=0)]
    exponent: Annotated[Value, by_soil(units.PLAIN)]


class Attachment(Table):
    """ρ ∂s/∂t = rate θ (1 − s/capacity) c − detachment ρ s, from s = 0."""

    rate: Annotated[Value, by_soil(units.PER_TIME)]
    detachment: Annotated[Value, by_soil(units.PER_TIME)] = default(0.0)
    capacity: Annotated[Value | None, by_soil(units.PLAIN, above=0)] = None
    """A mass per mass of soil."""
    straining: Straining | None = None


class Solute(Table):
    compound: str | None = None
    """One of ten PFAS; it supplies the properties that are not given."""
    D: Annotated[Value, by_soil(units.DIFFUSIVITY)] = default(0.0)
    """A dispersion coefficient per bulk area, independent of the water content."""
    diffusion: Annotated[Value, by_soil(units.DIFFUSIVITY)] = default(0.0)
    """The diffusion coefficient in free water."""
    surface_tension: SurfaceTension | None = None
    reaction: Annotated[
        Formula | None, formula(lambda reader: [*reader.solutes, "theta", *COORDINATES, "t"])
    ] = None
    """A loss per bulk volume; it may use any solute and theta."""
    decay: Decay = Field(default_factory=Decay)
    half_life: Annotated[float | None, number(units.TIME, above=0)] = None
    """Instead of those rates: one for every phase."""
    sorption: AnyIsotherm | None = None
    air_water: AirWater | None = None
    gas: Gas | None = None
    attachment: Attachment | None = None
    second_attachment: Attachment | None = None
    """To another kind of site."""
    viscosity: Annotated[Formula | None, formula(lambda reader: [*{*reader.solutes, "c"}])] = None
    """Relative to water's. Unless a solute has that name, c is this one's concentration."""
    parents: dict[Name, Annotated[float, number(units.PLAIN, at_least=0)]] = {}
    """The mass of this solute that comes of a unit mass of each parent that decays."""

    @model_validator(mode="before")
    @classmethod
    def _fill_from_compound(cls, raw: Any, info: ValidationInfo) -> Any:
        if not isinstance(raw, dict) or raw.get("compound") is None:
            return raw
        try:
            return with_compound(raw, (info.context or Reader()).units)
        except ValueError as error:
            raise ValueError(f".compound: {error}") from None

    @model_validator(mode="after")
    def _check_one_decay(self) -> Self:
        if self.half_life and self.decay.has_rate:
            raise ValueError(".half_life: cannot stand beside decay")
        if self.decay.gas and not self.gas:
            raise ValueError(".decay.gas: needs the solute's gas")
        for key in ("activation_energy", "moisture"):
            if getattr(self.decay, key) and not self.decays:
                raise ValueError(f".decay.{key}: has no rate to act on")
        if self.second_attachment and not self.attachment:
            raise ValueError(".second_attachment: needs attachment")
        return self

    @property
    def decay_rates(self) -> Decay:
        if not self.half_life:
            return self.decay
        rate = Constant(math.log(2) / self.half_life)
        return self.decay.model_copy(update=dict.fromkeys(_RATES, rate))

    @property
    def decays(self) -> bool:
        return bool(self.half_life) or self.decay.has_rate

    @property
    def attachments(self) -> dict[str, Attachment]:
        given = {"attachment": self.attachment, "second_attachment": self.second_attachment}
        return {key: keys for key, keys in given.items() if keys}

    @property
    def cmc(self) -> float:
        return (self.surface_tension and self.surface_tension.cmc) or math.inf

    def surface_excess(self, system: units.UnitSystem) -> tuple[float, float]:
        """Kaw and 1/a of the adsorption at the air–water interface, Γ = Kaw c/(1 + c/a).

        Freundlich's Kf stands for Kaw.
        """
        assert self.air_water is not None
        given, curve = self.air_water, self.surface_tension
        if given.Kaw is not None or given.Kf is not None:
            return given.Kaw or given.Kf or 0.0, 0.0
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
