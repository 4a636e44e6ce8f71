"""Sorption on the solid at equilibrium: ρ s(c). Each isotherm is one class."""

from collections.abc import Callable
from operator import attrgetter
from typing import ClassVar

import numpy as np

from surfsnes.arrays import Floats, Vectors
from surfsnes.case.solutes import Solute
from surfsnes.compiled.kernels import inlined
from surfsnes.compiled.pointwise import column_reader, kernel_of
from surfsnes.physics.model import Model
from surfsnes.physics.solute.phase import Bulk, Phase, PowerLaw, add_phase

IsothermKernel = Callable[[Bulk, float, Floats, Floats, Vectors], None]


def isotherm(formula: Callable[..., tuple[float, float]]) -> IsothermKernel:
    """Make a kernel of the formula, which gives s/c and ds/dc for c > 0."""
    parameters, sorbed = column_reader(formula), inlined(formula)

    def loop(bulk: Bulk, rate: float, density: Floats, decay: Floats, table: Vectors) -> None:
        for s, material in enumerate(bulk.water.stores.material):
            ratio, slope = sorbed(max(bulk.c[s], bulk.floor), *parameters(table, material))
            slope = slope if bulk.c[s] > bulk.floor else ratio
            rho = density[material]
            add_phase(bulk, s, rate, decay[material], rho * ratio, rho * slope)

    return kernel_of(formula, loop)


class Isotherm(Phase):
    # The keys that give the formula's arguments after c.
    keys: ClassVar[tuple[str, ...]]
    sorbed: IsothermKernel

    def __init__(self, model: Model, solute: Solute) -> None:
        table = model.materials.table
        self._density = table(lambda soil: soil.bulk_density or 0.0)
        self._decay = table(solute.decay.sorbed)
        self._parameters = np.array([table(attrgetter(key)(solute.sorption)) for key in self.keys])

    @classmethod
    def of(cls, model: Model, field: int, solute: Solute) -> Phase | None:
        return ISOTHERMS[solute.sorption.model](model, solute) if solute.sorption else None

    def add_to(self, bulk: Bulk, rate: float) -> None:
        self.sorbed(bulk, rate, self._density, self._decay, self._parameters)


class Linear(Isotherm):
    """s = Kd c."""

    keys = ("Kd",)
    is_linear = True

    @staticmethod
    @isotherm
    def sorbed(c: float, kd: float) -> tuple[float, float]:
        return kd, kd


class Freundlich(Isotherm):
    """s = Kf c^exponent."""

    keys = ("Kf", "exponent")

    def __init__(self, model: Model, solute: Solute) -> None:
        super().__init__(model, solute)
        (kf, exponent), material = self._parameters, model.grid.stores.material
        if (exponent < 1).any():
            self.steep_part = PowerLaw((self._density * kf)[material], exponent[material])

    @staticmethod
    @isotherm
    def sorbed(c: float, kf: float, exponent: float) -> tuple[float, float]:
        ratio = kf * c ** (exponent - 1)
        return ratio, exponent * ratio


class Langmuir(Isotherm):
    """s = s_max K_L c/(1 + K_L c)."""

    keys = ("s_max", "K_L")

    @staticmethod
    @isotherm
    def sorbed(c: float, s_max: float, affinity: float) -> tuple[float, float]:
        free = 1 / (1 + affinity * c)
        return s_max * affinity * free, s_max * affinity * free**2


# By the `model` of the case file.
ISOTHERMS = {"linear": Linear, "freundlich": Freundlich, "langmuir": Langmuir}
