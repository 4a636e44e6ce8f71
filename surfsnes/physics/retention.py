"""Water content and conductivity of many materials at once, from the scaled head."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from surfsnes.arrays import Array, filled
from surfsnes.case.soils import Curves, Shape, Soil
from surfsnes.case.values import Value
from surfsnes.physics.materials import Materials


class Retention:
    """The curves of the given sequence of materials. A parameter is one number, or one for each."""

    def __init__(self, materials: Materials, which: Array) -> None:
        self.parameter: Callable[..., Any] = partial(materials.parameter, materials=which)
        self.size = len(which)
        self.theta_r = self.parameter(lambda soil: soil.theta_r)
        self.theta_s = self.parameter(lambda soil: soil.theta_s)
        self.span = self.theta_s - self.theta_r
        self.specific_storage = self.parameter(lambda soil: soil.specific_storage)
        self._groups: list[tuple[Any, Soil]] = []
        for model, soil in {type(soil): soil for soil in materials.soils}.items():
            is_model = np.array([type(other) is model for other in materials.soils])
            members = np.flatnonzero(is_model[materials.material_soil[which]])
            if len(members) == self.size > 0:
                self._groups.append((slice(None), _with_numbers(soil, materials, which)))
            elif len(members):
                self._groups.append((members, _with_numbers(soil, materials, which[members])))
        self.shape = Shape(*self._gathered([soil.shape() for _, soil in self._groups], 4))
        self._entry = self.shape.entry + 1e-150 * self.shape.length

    def _gathered(self, parts: list[Any], count: int) -> Any:
        """The groups' results, each put in its place."""
        if len(parts) == 1:
            return parts[0][:count]
        results = np.empty((count, self.size))
        for (members, _), part in zip(self._groups, parts, strict=True):
            for result, values in zip(results, part, strict=False):
                result[members] = values
        return results

    def curves(self, scaled_head: Array) -> Curves:
        """Se and k, with their slopes by the scaled head."""
        suction = -scaled_head
        wet = np.flatnonzero(suction <= self._entry)
        if len(wet):
            suction[wet] = filled(self._entry + self.shape.length, self.size)[wet]
        if len(self._groups) == 1:
            parts = [self._groups[0][1].curves(suction)]
        else:
            parts = [soil.curves(suction[members]) for members, soil in self._groups]
        saturation, conductivity = self._gathered(parts, 2)
        saturation[wet] = conductivity[wet] = 1.0

        def slopes() -> tuple[Array, Array]:
            of_saturation, of_conductivity = self._gathered([part.slopes() for part in parts], 2)
            of_saturation[wet] = of_conductivity[wet] = 0.0
            return of_saturation, of_conductivity

        return Curves(saturation, conductivity, slopes)

    def suction_at(self, multiple: float) -> Array:
        """The suction that lies this many of the soil's lengths beyond its entry."""
        return filled(self.shape.entry + multiple * self.shape.length, self.size)

    def capacity(self, suction: Array) -> Array:
        """∂θ/∂ψ."""
        return self.span * self.curves(-suction).slopes()[0]


def _with_numbers(soil: Soil, materials: Materials, which: Array) -> Soil:
    """One soil that stands for all these materials of its model."""
    own = type(soil).model_fields.keys() - Soil.model_fields.keys()
    return soil.model_copy(
        update={
            name: materials.parameter(lambda other, name=name: getattr(other, name), which)  # type: ignore[misc]
            for name in own
            if isinstance(getattr(soil, name), Value)
        }
    )
