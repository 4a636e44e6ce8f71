"""The hydraulic functions of many places at once, each with the model of its own material."""

from collections.abc import Sequence
from functools import partial
from operator import attrgetter

import numpy as np

from surfsnes.arrays import Array, Floats, Indices, Numbers, Vectors, filled, indices
from surfsnes.compiled import Record, kernel
from surfsnes.compiled.pointwise import parameter_table
from surfsnes.physics.soil.brooks_corey import BrooksCorey
from surfsnes.physics.soil.durner import Durner
from surfsnes.physics.soil.gardner import Gardner
from surfsnes.physics.soil.haverkamp import Haverkamp
from surfsnes.physics.soil.kosugi import Kosugi
from surfsnes.physics.soil.materials import Materials
from surfsnes.physics.soil.model import LINEAR_UP_TO, SATURATION_SLOPE, Shape, SoilModel
from surfsnes.physics.soil.van_genuchten import VanGenuchten

# By the `model` of the case file.
SOIL_MODELS: dict[str, type[SoilModel]] = {
    "van_genuchten": VanGenuchten,
    "gardner": Gardner,
    "brooks_corey": BrooksCorey,
    "haverkamp": Haverkamp,
    "kosugi": Kosugi,
    "durner": Durner,
}
MODIFIED = "modified_van_genuchten"


def _soil_model(name: str) -> type[SoilModel]:
    if name == MODIFIED:  # It is rare, and so is compiled only once a case has it.
        from surfsnes.physics.soil.modified_van_genuchten import ModifiedVanGenuchten

        return ModifiedVanGenuchten
    return SOIL_MODELS[name]


class _Group(Record):
    """The places that have one soil model."""

    model: SoilModel
    members: Indices
    table: Vectors
    # Room for their heads and curves, unless they are all the places.
    head: Floats
    values: Vectors

    def __init__(self, name: str, materials: Materials, which: Array, members: Array) -> None:
        model = _soil_model(name)(lambda key: materials.parameter(attrgetter(key), which[members]))
        self.shape, self.model, self.members = model.shape, model, indices(members)
        entry, length = model.shape.entry, model.shape.length
        least = np.nextafter(entry, np.inf) + length * np.where(
            model.shape.power < 1, LINEAR_UP_TO, 1e-100
        )
        rows = entry, least, *model.parameters
        self.table = parameter_table(rows, len(members))
        scratch = len(members) if len(members) < len(which) else 0
        self.head, self.values = np.empty(scratch), np.zeros((4, scratch))


class Hydraulics(Record):
    """For the given sequence of materials. A parameter is one number, or one for each."""

    _groups: Sequence[_Group]

    def __init__(self, materials: Materials, which: Array) -> None:
        self.parameter = partial(materials.parameter, materials=which)
        self.size = len(which)
        # These are per bulk volume.
        share = materials.pore_share[which] if len(materials.medium.macropores) else 1.0
        self.theta_r = share * self.parameter(lambda soil: soil.theta_r)
        self.theta_s = share * self.parameter(lambda soil: soil.theta_s)
        self.span = self.theta_s - self.theta_r
        self.specific_storage = share * self.parameter(lambda soil: soil.specific_storage)
        models = np.array([soil.model for soil in materials.soils])[materials.material_soil]
        self._groups = [
            _Group(name, materials, which, members)
            for name in [*SOIL_MODELS, MODIFIED]
            if len(members := np.flatnonzero((models == name)[which]))
        ]
        self.shape = Shape(*map(self._of_shape, range(len(Shape._fields))))

    def _of_shape(self, index: int) -> Numbers:
        if len(self._groups) == 1:
            return self._groups[0].shape[index]
        result = np.empty(self.size)
        for group in self._groups:
            result[group.members] = group.shape[index]
        return result

    @kernel
    def evaluate(self, scaled_head: Floats, out: Vectors) -> None:
        """Fill the rows of `out` with Se, k, and their slopes by the scaled head."""
        for group in self._groups:
            if len(self._groups) == 1:
                group.model.evaluate(group.table, scaled_head, out)
                return
            for i, member in enumerate(group.members):
                group.head[i] = scaled_head[member]
            group.model.evaluate(group.table, group.head, group.values)
            for row in range(len(out)):
                for i, member in enumerate(group.members):
                    out[row, member] = group.values[row, i]

    def curves(self) -> object:
        """All that decides them, to compare."""
        groups = [(type(g.model), g.members.tobytes(), g.table.tobytes()) for g in self._groups]
        return groups, np.asarray(self.span).tobytes()

    def suction_at(self, multiple: float) -> Floats:
        """The suction that lies this many of the soil's lengths beyond its entry."""
        return filled(self.shape.entry + multiple * self.shape.length, self.size)

    def capacity(self, suction: Floats) -> Floats:
        """∂θ/∂ψ."""
        values = np.empty((4, self.size))
        self.evaluate(-suction, values)
        return self.span * values[SATURATION_SLOPE]
