"""Soil models. Each is one class: its keys, and its curves as functions of the suction h > 0."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from surfsnes.arrays import Array
from surfsnes.case import units
from surfsnes.case.forms import Reader
from surfsnes.case.keys import Condition, Names, Table, number, read_by, value
from surfsnes.case.textures import texture_parameters
from surfsnes.case.values import Constant, Range, Value


class Curves(NamedTuple):
    """Effective saturation Se and relative conductivity k. `slopes()` gives −dSe/dh and −dk/dh."""

    saturation: Array
    conductivity: Array
    slopes: Callable[[], tuple[Array, Array]]


class Shape(NamedTuple):
    """What the solver needs to know of the curves."""

    entry: Any  # The suction up to which the soil is saturated.
    length: Any  # The suction at which it has begun to drain in earnest.
    # Just past the entry, 1 − k and 1 − Se grow as these powers of the suction.
    power: Any = 1.0
    storage_power: Any = 1.0


def _read_conductivity(reader: Reader, raw: Any) -> Any:
    def one(item: Any, accepted: Range) -> Value:
        return reader.value(item, units.VELOCITY, accepted, in_time=False, per_soil=False)

    if not isinstance(raw, list | tuple):
        return one(raw, Range(above=0))
    if not any(isinstance(row, list | tuple) for row in raw):
        return [one(item, Range(above=0)) for item in raw]
    if not all(isinstance(row, list | tuple) and len(row) == len(raw) for row in raw):
        raise ValueError("a full tensor must be a square list of lists")
    return [[one(item, Range()) for item in row] for row in raw]


def _read_dispersivity(reader: Reader, raw: Any) -> list[Value]:
    items = raw if isinstance(raw, list | tuple) else [raw]
    if len(items) not in (1, 2):
        raise ValueError("must be one length, or [longitudinal, transverse]")
    return [
        reader.value(item, units.LENGTH, Range(at_least=0), in_time=False, per_soil=False)
        for item in items
    ]


class RetentionArea(Table):
    """A = factor · (ρg/γ₀) ∫ h dθ: the work of draining the soil, stored as interface."""

    model: Literal["retention"] = "retention"
    factor: Annotated[float, number(units.PLAIN, above=0)] = 1.0


class PolynomialArea(Table):
    """A = Σ coefficients[k] Sᵏ, with the saturation S = θ/θs."""

    model: Literal["polynomial"]
    coefficients: list[Annotated[float, number(units.PER_LENGTH)]] = Field(min_length=1)


class Soil(Table):
    """The keys that every soil has."""

    where: Condition = None
    region: Names | None = None
    theta_r: Annotated[Any, value(units.PLAIN, at_least=0, at_most=1)]
    theta_s: Annotated[Any, value(units.PLAIN, above=0, at_most=1)]
    Ks: Annotated[Any, read_by(_read_conductivity, "number", "string", "object", "array")]
    """One value, one for each axis, or a symmetric tensor."""
    specific_storage: Annotated[Any, value(units.PER_LENGTH, at_least=0)] = 0.0
    bulk_density: Annotated[Any, value(units.DENSITY, at_least=0)] = None
    dispersivity: Annotated[
        Any, read_by(_read_dispersivity, "number", "string", "object", "array")
    ] = 0.0
    """Longitudinal (the transverse is a tenth of it), or [longitudinal, transverse]."""
    interfacial_area: RetentionArea | PolynomialArea = Field(
        default_factory=RetentionArea, discriminator="model"
    )

    @model_validator(mode="after")
    def _check_water_contents(self) -> Self:
        low, high = self.theta_r, self.theta_s
        if isinstance(low, Constant) and isinstance(high, Constant) and low.written >= high.written:
            raise ValueError(f".theta_r: must be less than theta_s = {high.written:g}")
        return self

    def curves(self, suction: Array) -> Curves:
        """The curves at suctions beyond the entry."""
        raise NotImplementedError

    def shape(self) -> Shape:
        raise NotImplementedError


class VanGenuchten(Soil):
    """Se = (1 + (αh)ⁿ)⁻ᵐ and Mualem's k, with m = 1 − 1/n.

    With an air entry, both are rescaled to reach 1 there (Ippisch, Vogel and Bastian 2006).
    """

    model: Literal["van_genuchten"] = "van_genuchten"
    texture: str | None = None
    """One of the twelve USDA classes; it supplies the parameters that are not given."""
    alpha: Annotated[Any, value(units.PER_LENGTH, above=0)]
    n: Annotated[Any, value(units.PLAIN, above=1)]
    l: Annotated[Any, value(units.PLAIN)] = 0.5  # noqa: E741
    air_entry: Annotated[Any, value(units.LENGTH)] = 0.0

    @model_validator(mode="before")
    @classmethod
    def _fill_from_texture(cls, raw: Any, info: ValidationInfo) -> Any:
        if not isinstance(raw, dict) or raw.get("texture") is None:
            return raw
        try:
            return texture_parameters(raw["texture"], (info.context or Reader()).units) | raw
        except ValueError as error:
            raise ValueError(f".texture: {error}") from None

    def _terms(self, suction: Any) -> tuple[Any, Any, Any]:
        """x = (αh)ⁿ, ln Se, and ln (1 − Se^(1/m))ᵐ, each exact however wet or dry."""
        m = 1 - 1 / self.n
        x = np.exp(np.minimum(self.n * np.log(self.alpha * suction), 600.0)) + 1e-300
        return x, -m * np.log1p(x), -m * np.log1p(1 / x)

    def curves(self, suction: Array) -> Curves:
        x, log_saturation, log_drained = self._terms(suction)
        mualem = -np.expm1(log_drained)
        at_entry = 1.0
        if np.ndim(self.air_entry) or self.air_entry:
            _, log_wet, log_open = self._terms(np.abs(self.air_entry) + 1e-300)
            log_saturation, at_entry = log_saturation - log_wet, -np.expm1(log_open)
        saturation = np.exp(log_saturation)
        without_mualem = np.exp(self.l * log_saturation) * (mualem / at_entry**2)
        conductivity = without_mualem * mualem

        def slopes() -> tuple[Array, Array]:
            common = (self.n - 1) / ((1 + x) * suction)
            by_mualem = 2 * without_mualem * np.exp(log_drained)
            return common * x * saturation, common * (self.l * x * conductivity + by_mualem)

        return Curves(saturation, conductivity, slopes)

    def shape(self) -> Shape:
        powers = (
            np.where(self.air_entry == 0, p, 1.0) for p in (np.minimum(self.n - 1, 1), self.n)
        )
        return Shape(np.abs(self.air_entry), 1 / self.alpha, *powers)


class Gardner(Soil):
    """Se = k = exp(−αh)."""

    model: Literal["gardner"]
    alpha: Annotated[Any, value(units.PER_LENGTH, above=0)]

    def curves(self, suction: Array) -> Curves:
        # The floor keeps the equations of very dry soil from vanishing altogether.
        decay = np.exp(np.maximum(-self.alpha * suction, -200.0))
        return Curves(decay, decay, lambda: (self.alpha * decay, self.alpha * decay))

    def shape(self) -> Shape:
        return Shape(0.0, 1 / self.alpha)


class BrooksCorey(Soil):
    """Se = (air_entry/h)^λ and k = Se^(l + 2 + 2/λ); l = 1 is Burdine's model."""

    model: Literal["brooks_corey"]
    air_entry: Annotated[Any, value(units.LENGTH)]
    pore_index: Annotated[Any, value(units.PLAIN, above=0)] = Field(alias="lambda")
    l: Annotated[Any, value(units.PLAIN)] = 1.0  # noqa: E741

    @model_validator(mode="after")
    def _check_entry(self) -> Self:
        if self.air_entry.written == 0:
            raise ValueError(".air_entry: must not be 0")
        return self

    def curves(self, suction: Array) -> Curves:
        ratio = np.abs(self.air_entry) / suction
        power = (self.l + 2) * self.pore_index + 2
        saturation, conductivity = ratio**self.pore_index, ratio**power
        return Curves(
            saturation,
            conductivity,
            lambda: (self.pore_index * saturation / suction, power * conductivity / suction),
        )

    def shape(self) -> Shape:
        return Shape(np.abs(self.air_entry), np.abs(self.air_entry))


class Haverkamp(Soil):
    """Se = α/(α + h^β) and k = A/(A + h^γ), with h in the case's unit of length."""

    model: Literal["haverkamp"]
    alpha: Annotated[Any, value(units.PLAIN, above=0)]
    beta: Annotated[Any, value(units.PLAIN, above=0)]
    A: Annotated[Any, value(units.PLAIN, above=0)]
    gamma: Annotated[Any, value(units.PLAIN, above=0)]

    def curves(self, suction: Array) -> Curves:
        x, y = suction**self.beta / self.alpha, suction**self.gamma / self.A
        saturation, conductivity = 1 / (1 + x), 1 / (1 + y)
        return Curves(
            saturation,
            conductivity,
            lambda: (
                self.beta * x * saturation**2 / suction,
                self.gamma * y * conductivity**2 / suction,
            ),
        )

    def shape(self) -> Shape:
        return Shape(0.0, self.alpha ** (1 / self.beta), np.minimum(self.gamma, 1.0), self.beta)


def _with_default_model(raw: Any) -> Any:
    return {"model": "van_genuchten"} | raw if isinstance(raw, dict) else raw


AnySoil = Annotated[
    VanGenuchten | Gardner | BrooksCorey | Haverkamp,
    Field(discriminator="model"),
    BeforeValidator(_with_default_model),
]
