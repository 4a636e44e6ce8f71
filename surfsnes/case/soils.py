"""The keys of a soil. Each model has its formulas in physics/soil."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from surfsnes.arrays import Array, Numbers
from surfsnes.case import units
from surfsnes.case.forms import Reader
from surfsnes.case.given import Listed
from surfsnes.case.heat import Thermal
from surfsnes.case.isotherms import AnyIsotherm
from surfsnes.case.keys import (
    DISPERSIVITY,
    Condition,
    Name,
    Names,
    Table,
    default,
    number,
    read_by,
    value,
)
from surfsnes.case.pedotransfer import GRAINS, SUPPLIED, percentage, predicted
from surfsnes.case.pores import SYSTEMS, Macropores, Matrix
from surfsnes.case.textures import texture_parameters
from surfsnes.case.values import Constant, Range, Value

Conductivity = Value | list[Value] | list[list[Value]]
# An array of another shape is a field.
_SHAPES = [(size,) * axes for size in (1, 2, 3) for axes in (1, 2)]
_Percentage = Annotated[float | None, read_by(percentage, "number", "string")]


def _read_conductivity(reader: Reader, raw: Any) -> Conductivity:
    def one(item: Any, accepted: Range) -> Value:
        return reader.value(item, units.VELOCITY, accepted, in_time=False, per_soil=False)

    is_field = isinstance(raw, Listed) and np.shape(raw) not in _SHAPES
    if is_field or not isinstance(raw, list | tuple):
        return one(raw, Range(above=0, often_as_log=True))
    if not any(isinstance(row, list | tuple) for row in raw):
        return [one(item, Range(above=0, often_as_log=True)) for item in raw]
    if not all(isinstance(row, list | tuple) and len(row) == len(raw) for row in raw):
        raise ValueError("a full tensor must be a square list of lists")
    return [[one(item, Range()) for item in row] for row in raw]


class RetentionArea(Table):
    """A = factor · (ρg/γ₀) ∫ h dθ: the work of draining the soil, stored as interface."""

    model: Literal["retention"] = "retention"
    factor: Annotated[float, number(units.PLAIN, above=0)] = 1.0


class PolynomialArea(Table):
    """A = Σ coefficients[k] Sᵏ, with the saturation S = θ/θs."""

    model: Literal["polynomial"]
    coefficients: list[Annotated[float, number(units.PER_LENGTH)]] = Field(min_length=1)


class Immobile(Table):
    """Water that does not flow, and trades solute with the rest at the rate α (c − c_im)."""

    theta: Annotated[Value, value(units.PLAIN, at_least=0, at_most=1)]
    exchange: Annotated[Value, value(units.PER_TIME, at_least=0)]
    """α, per bulk volume."""
    mobile_sites: Annotated[Value, value(units.PLAIN, at_least=0, at_most=1)] = default(1.0)
    """The share of the solid's sorption sites that the flowing water touches."""


class Hysteresis(Table):
    alpha_wetting: Annotated[Value, value(units.PER_LENGTH, above=0, often_as_log=True)]
    """α of the main wetting curve; the soil's own is that of the main drying curve."""
    start: Literal["drying", "wetting"] = "drying"
    """The main curve that the initial state lies on."""
    theta_s_wetting: Annotated[Value | None, value(units.PLAIN, above=0, at_most=1)] = None
    """Where the main wetting curve ends, if it traps air."""
    loops: Literal["open", "closed"] = "open"
    """Closed loops come back to where they began, so that small reversals pump no water."""


class Soil(Table):
    """The keys that every soil has."""

    where: Condition = None
    region: Names | None = None
    theta_r: Annotated[Value, value(units.PLAIN, at_least=0, at_most=1)]
    theta_s: Annotated[Value, value(units.PLAIN, above=0, at_most=1)]
    Ks: Annotated[Conductivity, read_by(_read_conductivity, "number", "string", "object", "array")]
    """One value, one for each axis, or a symmetric tensor."""
    specific_storage: Annotated[Value, value(units.PER_LENGTH, at_least=0)] = default(0.0)
    bulk_density: Annotated[Value | None, value(units.DENSITY, at_least=0)] = None
    organic_carbon: Annotated[Value | None, value(units.PLAIN, at_least=0, at_most=1)] = None
    """A share by mass, for a solute's Koc."""
    sorption: dict[Name, AnyIsotherm] = {}
    """By solute, an isotherm that holds here instead of the solute's own."""
    dispersivity: Annotated[list[Value], DISPERSIVITY] = default(0.0)
    """Longitudinal (the transverse is a tenth of it), or [longitudinal, transverse]."""
    interfacial_area: RetentionArea | PolynomialArea = Field(
        default_factory=RetentionArea, discriminator="model"
    )
    immobile: Immobile | None = None
    matrix: Matrix | None = None
    """With it, the soil's own keys describe the flowing pores."""
    macropores: Macropores | None = None
    """With them, the soil's own keys describe the matrix."""
    thermal: Thermal | None = None
    model: str

    @model_validator(mode="after")
    def _check_one_second_system(self) -> Self:
        given = [key for key in ("immobile", *SYSTEMS) if getattr(self, key)]
        if len(given) > 1:
            raise ValueError(f".{given[1]}: cannot stand beside {given[0]}")
        return self

    @model_validator(mode="after")
    def _check_water_contents(self) -> Self:
        low, high = self.theta_r, self.theta_s
        if isinstance(low, Constant) and isinstance(high, Constant) and low.written >= high.written:
            raise ValueError(f".theta_r: must be less than theta_s = {high.written:g}")
        return self

    def least_l(self, numbers: Callable[[str], Array]) -> tuple[Numbers, str]:
        """For a model that has `l`: its bound, given the other keys' numbers, and the formula."""
        return -2 / (1 - 1 / numbers("n")), "−2/m"


class VanGenuchten(Soil):
    """Se = (1 + (αh)ⁿ)⁻ᵐ and Mualem's k, with m = 1 − 1/n.

    With an air entry, both are rescaled to reach 1 there (Ippisch, Vogel and Bastian 2006).
    """

    model: Literal["van_genuchten"] = "van_genuchten"
    texture: str | None = None
    """One of the twelve USDA classes; it supplies the parameters that are not given."""
    sand: _Percentage = None
    """With silt and clay, in %, and any bulk_density: Rosetta supplies what is not given."""
    silt: _Percentage = None
    clay: _Percentage = None
    alpha: Annotated[Value, value(units.PER_LENGTH, above=0, often_as_log=True)]
    n: Annotated[Value, value(units.PLAIN, above=1, often_as_log=True)]
    l: Annotated[Value, value(units.PLAIN)] = default(0.5)  # noqa: E741
    air_entry: Annotated[Value, value(units.LENGTH)] = default(0.0)
    hysteresis: Hysteresis | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_from_texture(cls, raw: Any, info: ValidationInfo) -> Any:
        if isinstance(raw, dict) and raw.keys() & {*GRAINS}:
            if "texture" in raw:
                raise ValueError(".texture: cannot stand beside sand, silt and clay")
            return (
                raw if raw.keys() >= {*SUPPLIED} else predicted(raw, info.context or Reader()) | raw
            )
        if not isinstance(raw, dict) or raw.get("texture") is None:
            return raw
        try:
            return texture_parameters(raw["texture"], (info.context or Reader()).units) | raw
        except ValueError as error:
            raise ValueError(f".texture: {error}") from None


class ModifiedVanGenuchten(Soil):
    """Vogel and Císlerová's (1988). The curve heads for theta_m, and is cut off at theta_s.

    K is Mualem's up to Kk at theta_k, and from there linear in the head.
    """

    model: Literal["modified_van_genuchten"]
    alpha: Annotated[Value, value(units.PER_LENGTH, above=0, often_as_log=True)]
    n: Annotated[Value, value(units.PLAIN, above=1, often_as_log=True)]
    l: Annotated[Value, value(units.PLAIN)] = default(0.5)  # noqa: E741
    theta_m: Annotated[Value, value(units.PLAIN, above=0, at_most=1)]
    theta_k: Annotated[Value, value(units.PLAIN, above=0, at_most=1)]
    Kk: Annotated[Value, value(units.VELOCITY, above=0)]

    @model_validator(mode="before")
    @classmethod
    def _fill_from_saturation(cls, raw: Any) -> Any:
        pairs = ("theta_m", "theta_s"), ("theta_k", "theta_s"), ("Kk", "Ks")
        return {key: raw[other] for key, other in pairs if other in raw} | raw

    @model_validator(mode="after")
    def _check_one_conductivity(self) -> Self:
        if not isinstance(self.Ks, Constant):
            raise ValueError(".Ks: must be one number in this model, since Kk is held against it")
        return self


class Gardner(Soil):
    """Se = k = exp(−αh)."""

    model: Literal["gardner"]
    alpha: Annotated[Value, value(units.PER_LENGTH, above=0, often_as_log=True)]


class BrooksCorey(Soil):
    """Se = (air_entry/h)^λ and k = Se^(l + 2 + 2/λ); l = 1 is Burdine's model."""

    model: Literal["brooks_corey"]
    air_entry: Annotated[Value, value(units.LENGTH)]
    pore_index: Annotated[Value, value(units.PLAIN, above=0)] = Field(alias="lambda")
    l: Annotated[Value, value(units.PLAIN)] = default(1.0)  # noqa: E741

    @model_validator(mode="after")
    def _check_entry(self) -> Self:
        if self.air_entry.written == 0:
            raise ValueError(".air_entry: must not be 0")
        return self

    def least_l(self, numbers: Callable[[str], Array]) -> tuple[Numbers, str]:
        return -2 - 2 / numbers("pore_index"), "−2 − 2/λ"


class Haverkamp(Soil):
    """Se = α/(α + h^β) and k = A/(A + h^γ), with h in the case's unit of length."""

    model: Literal["haverkamp"]
    alpha: Annotated[Value, value(units.PLAIN, above=0)]
    beta: Annotated[Value, value(units.PLAIN, above=0)]
    A: Annotated[Value, value(units.PLAIN, above=0)]
    gamma: Annotated[Value, value(units.PLAIN, above=0)]


class Kosugi(Soil):
    """Se = Q(ln(h/median_suction)/σ) and Mualem's k, with the normal distribution's tail Q."""

    model: Literal["kosugi"]
    median_suction: Annotated[Value, value(units.LENGTH, above=0)]
    sigma: Annotated[Value, value(units.PLAIN, above=0)]
    l: Annotated[Value, value(units.PLAIN)] = default(0.5)  # noqa: E741

    def least_l(self, numbers: Callable[[str], Array]) -> tuple[Numbers, str]:
        return -2.0, "Kosugi's bound"


class Durner(Soil):
    """Two van Genuchten curves, of which the second has the weight w2, and Mualem's k."""

    model: Literal["durner"]
    alpha: Annotated[Value, value(units.PER_LENGTH, above=0, often_as_log=True)]
    n: Annotated[Value, value(units.PLAIN, above=1, often_as_log=True)]
    l: Annotated[Value, value(units.PLAIN)] = default(0.5)  # noqa: E741
    w2: Annotated[Value, value(units.PLAIN, at_least=0, at_most=1)]
    alpha2: Annotated[Value, value(units.PER_LENGTH, above=0, often_as_log=True)]
    n2: Annotated[Value, value(units.PLAIN, above=1, often_as_log=True)]

    def least_l(self, numbers: Callable[[str], Array]) -> tuple[Numbers, str]:
        return -2 / (1 - 1 / np.minimum(numbers("n"), numbers("n2"))), "−2/m"


def _with_default_model(raw: Any) -> Any:
    return {"model": "van_genuchten"} | raw if isinstance(raw, dict) else raw


Models = VanGenuchten | ModifiedVanGenuchten | Gardner | BrooksCorey | Haverkamp | Kosugi | Durner
BY_MODEL = Field(discriminator="model"), BeforeValidator(_with_default_model)
AnySoil = Annotated[Models, BY_MODEL[0], BY_MODEL[1]]
