"""The water that goes from a soil's own pore system to its second one, per bulk volume.

    Γ = transfer · ½[k(ψ) + k(ψ₂)] (ψ − ψ₂),    with the k of whichever is the matrix
    Γ = transfer · (Se − Se₂),                  to a matrix that has no curve of its own

Such a matrix gives water back for any pressure, so that it has a head when it is full.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors, filled, indices
from surfsnes.compiled import inlined, kernel
from surfsnes.compiled.duals import Dual, chained, dual, frozen, partials, slope
from surfsnes.discretization.assembly import add_pair_slopes
from surfsnes.discretization.connections import Connections
from surfsnes.discretization.twinned import MATRIX
from surfsnes.physics.equation import Derivative, Equation, Term
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity, apart
from surfsnes.physics.soil.hydraulics import Hydraulics
from surfsnes.physics.soil.model import (
    CONDUCTIVITY,
    CONDUCTIVITY_SLOPE,
    SATURATION,
    SATURATION_SLOPE,
)
from surfsnes.physics.water.content import SoilWater
from surfsnes.physics.water.darcy import DarcyFlux


class Transfer(Term):
    water: SoilWater
    pairs: Connections
    # For each pair: transfer times volume, which law holds, and whether the twin is the matrix.
    conductance: Floats
    by_saturation: Indices
    twin_is_matrix: Indices
    entry: Floats
    length: Floats
    # The matrix's curves, at the head of the other system.
    matrix: Hydraulics
    other_head: Floats
    curves: Vectors
    # The flux from a to b, with its slope by a's unknown, and with that by b's.
    at_a: Quantity
    at_b: Quantity

    def __init__(self, model: Model, water: SoilWater, darcy: DarcyFlux) -> None:
        grid, self.water, self.pairs = model.grid, water, model.grid.pairs
        own, twin, size = self.pairs.store_a, self.pairs.store_b, model.hydraulics.size
        transfer = model.in_stores(
            lambda soil: getattr(soil.matrix or soil.macropores, "transfer", 0)
        )
        self.conductance = (transfer * grid.stores.volume)[twin]
        self.by_saturation = indices(
            model.in_stores(lambda s: bool(s.matrix and not s.matrix.n))[twin]
        )
        self.twin_is_matrix = indices(grid.system[twin] == MATRIX)
        self.entry, self.length = (filled(part, size)[twin] for part in model.hydraulics.shape[:2])
        material = grid.stores.material[np.where(self.twin_is_matrix, twin, own)]
        self.matrix = Hydraulics(model.materials, material)
        self.other_head, self.curves = np.zeros(len(twin)), np.zeros((4, len(twin)))
        self.quantities = self.at_a, self.at_b = Quantity(len(twin)), Quantity(len(twin))
        per_head = self.conductance / np.where(self.by_saturation, self.length, 1.0)
        for end in (self.pairs.a, self.pairs.b):
            darcy.conductance += np.bincount(end, per_head, grid.nodes.count)

    @inlined
    def flux(self, pair: int, column: int) -> Dual:
        at_a, at_b = self.at_a.at(pair, column), self.at_b.at(pair, column)
        return dual(frozen(at_a), slope(at_a), slope(at_b))

    @inlined
    def _saturation(self, store: int, column: int) -> Dual:
        """No scheme freezes this, since it is all that the law has."""
        water = self.water
        head = dual(0.0, water.curve_head.slopes[store] * (water.scaled_head.column == column))
        return chained(water.curves[SATURATION, store], water.curves[SATURATION_SLOPE, store], head)

    @inlined
    def _by_saturation(self, p: int, column: int) -> Dual:
        own, twin = self.pairs.store_a[p], self.pairs.store_b[p]
        pressure = max(self.water.scaled_head.at(twin, column) + self.entry[p], 0.0)
        overfull = self._saturation(twin, column) + pressure / self.length[p]
        at_a, at_b = apart(self._saturation(own, column), overfull)
        return at_a - at_b

    @inlined
    def _by_head(self, p: int, equation: Equation) -> Dual:
        water, pairs, column = self.water, self.pairs, equation.column
        matrix, other = self._roles(p)
        k = water.conductivity.at(matrix, column)
        head = water.scaled_head.at(other, column) * (1.0 * (water.conductivity.column == column))
        other_k = chained(self.curves[CONDUCTIVITY, p], self.curves[CONDUCTIVITY_SLOPE, p], head)
        if water.is_viscous:
            fluidity = water.fluidity.at(water.stores.node[other], column)
            other_k *= fluidity if water.conductivity.column == column else frozen(fluidity)
        k_a, k_b = apart(other_k, k) if self.twin_is_matrix[p] else apart(k, other_k)
        at_a, at_b = apart(equation.unknown(HEAD, pairs.a[p]), equation.unknown(HEAD, pairs.b[p]))
        return 0.5 * (k_a + k_b) * (at_a - at_b)

    @inlined
    def _roles(self, p: int) -> tuple[int, int]:
        """The matrix's store, and the other."""
        own, twin = self.pairs.store_a[p], self.pairs.store_b[p]
        return (twin, own) if self.twin_is_matrix[p] else (own, twin)

    @kernel
    def update(self, equation: Equation) -> None:
        for p in range(len(self.other_head)):
            self.other_head[p] = self.water.scaled_head.values[self._roles(p)[1]]
        self.matrix.evaluate(self.other_head, self.curves)
        for p, conductance in enumerate(self.conductance):
            law = (
                self._by_saturation(p, equation.column)
                if self.by_saturation[p]
                else self._by_head(p, equation)
            )
            self.at_a.set(p, conductance * law)
            self.at_b.set(p, conductance * dual(frozen(law), partials(law)[1]))

    @kernel
    def add(self, equation: Equation) -> None:
        for p, flux in enumerate(self.at_a.values):
            equation.evaluation.residual[HEAD, self.pairs.a[p]] += flux
            equation.evaluation.residual[HEAD, self.pairs.b[p]] -= flux

    @kernel
    def add_slopes(self, to: Derivative) -> None:
        for p in range(len(self.conductance)):
            add_pair_slopes(to.block, self.pairs, p, *partials(self.flux(p, to.column)))
