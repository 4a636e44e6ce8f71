"""Adsorption at the air–water interface: A Γ(c), with Langmuir's Γ = Γmax c/(a + c)."""

from surfsnes.arrays import Floats
from surfsnes.case.solutes import Solute
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.records import Record
from surfsnes.physics.model import Model
from surfsnes.physics.soil.interfacial_area import InterfacialArea, area_at
from surfsnes.physics.solute.phase import Bulk, Phase, add_phase


class AirWaterAdsorption(Phase, Record):
    areas: InterfacialArea
    largest_excess: float
    half_concentration: float
    decay: Floats  # For each material.

    feels_water = True

    def __init__(self, model: Model, solute: Solute) -> None:
        materials, units = model.materials, model.case.units.system()
        from_curve = any(soil.interfacial_area.model == "retention" for soil in materials.soils)
        self.areas = InterfacialArea(materials, solute.area_per_work(units) if from_curve else 0.0)
        self.largest_excess, self.half_concentration = solute.surface_excess(units)
        self.decay = materials.table(solute.decay.air_water)

    @classmethod
    def of(cls, model: Model, field: int, solute: Solute) -> Phase | None:
        return cls(model, solute) if solute.air_water else None

    def add_to(self, bulk: Bulk, rate: float) -> None:
        _add_adsorbed(self, bulk, rate)


@kernel
def _add_adsorbed(phase: AirWaterAdsorption, bulk: Bulk, rate: float) -> None:
    water, half = bulk.water, phase.half_concentration
    for s, material in enumerate(water.stores.material):
        area, by_theta, by_head = area_at(
            phase.areas, material, water.theta[s], water.scaled_head[s]
        )
        free = half / (half + max(bulk.c[s], 0.0))
        ratio, decay = phase.largest_excess * free / half, phase.decay[material]
        add_phase(bulk, s, rate, decay, area * ratio, area * ratio * free)
        by_area = (rate + decay) * ratio * bulk.c[s]
        bulk.by_theta[s] += by_area * by_theta
        bulk.by_scaled_head[s] += by_area * by_head
