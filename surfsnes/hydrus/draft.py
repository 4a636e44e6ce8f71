"""The case as it is being written, with its layers and the files beside it."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from surfsnes.arrays import Array
from surfsnes.hydrus.project import Project

WEATHER, PROFILE = "weather.csv", "profile.csv"
# A profile with more corners goes into a file. Its straight pieces keep the files' seven digits.
MOST_CORNERS, STRAIGHT = 8, 2e-6


class Soil(NamedTuple):
    name: str
    material: int
    # The condition that picks its cells.
    where: str


def tidy(number: Any) -> float:
    return float(f"{number:.12g}") + 0.0


class Draft:
    def __init__(self, project: Project) -> None:
        self.project, self.ticks = project, project.z.tolist()
        self.case: dict[str, Any] = {}
        # The columns of each CSV file.
        self.files: dict[str, dict[str, Array]] = {}
        self.soils = self._find_soils()

    def _find_soils(self) -> list[Soil]:
        """HYDRUS gives soils to nodes. Here each layer reaches down to its lowest node."""
        z, material = self.project.z, self.project.material
        changes = np.flatnonzero(np.diff(material)) + 1
        edges = z[changes].tolist()
        if edges:
            self.project.warnings.append(
                "Mat: HYDRUS gives soils to nodes; here each layer ends at its lowest node, so "
                "interfaces lie half a cell higher"
            )
            if edges[-1] == z[-1]:
                edges[-1] = tidy((z[-1] + z[-2]) / 2)
                self.ticks.insert(-1, edges[-1])
        layers: dict[int, list[str]] = {}
        spans = pairwise([None, *edges, None])
        for own, (low, high) in list(zip(material[[0, *changes]], spans, strict=True))[::-1]:
            condition = f"{low:.12g} < z" if low is not None else "z"
            layers.setdefault(own, []).append(
                condition + f" < {high or 0:.12g}" * (high is not None)
            )
        names = [f"layer{number + 1}" for number in range(len(layers))]
        if len(layers) < 3:
            names = ["topsoil", "subsoil"] if edges else ["soil"]
        return [
            Soil(name, int(own), " or ".join(parts))
            for name, (own, parts) in zip(names, layers.items(), strict=True)
        ]

    def used(self, by_material: Array) -> Array:
        return by_material[[soil.material for soil in self.soils]]

    def per_soil(self, by_material: Array) -> float | dict[str, float]:
        values = {soil.name: tidy(by_material[soil.material]) for soil in self.soils}
        return values if len({*values.values()}) > 1 else values[self.soils[0].name]

    def series(
        self, name: str, values: Array | float, file: str = WEATHER, times: Array | None = None
    ) -> Any:
        """One number, or a column of a file. By default, that has the weather's times."""
        if np.ptp(values) == 0:
            return tidy(np.ravel(values)[0])
        times = self.project.weather["tAtm"] if times is None else times
        self.files.setdefault(file, {"time": times})[name] = np.array(values)
        nines = np.isin(np.abs(values), [99, 999, 9999, 99999, 999999]).any()
        return {"file": file, "column": name} | ({"missing": []} if nines else {})

    def profile(self, name: str, values: Array, soil: Soil | None = None) -> Any:
        """One number, a few corners, or a column of the profile file; from one soil's nodes."""
        own = slice(None) if soil is None else self.project.material == soil.material
        z, values = self.project.z[own], values[own]
        if np.ptp(values) == 0:
            return tidy(values[0])
        if len(kept := _corners(z, values)) <= MOST_CORNERS:
            return {"z": z[kept].tolist(), "values": [*map(tidy, values[kept])]}
        name += f"_{soil.name}" if soil and len(self.soils) > 1 else ""
        columns = self.files.setdefault(PROFILE, {"z": self.project.z})
        columns[name] = np.interp(self.project.z, z, values)
        return {"file": PROFILE, "column": name, "along": "z"}


def _corners(z: Array, values: Array) -> Sequence[int]:
    """The points that straight lines need, as long as they are few."""
    kept = [0, len(z) - 1]
    allowed = STRAIGHT * (np.abs(values) + np.median(np.abs(values))) + 1e-300
    while len(kept) <= MOST_CORNERS:
        miss = np.abs(values - np.interp(z, z[kept], values[kept]))
        if (miss <= allowed).all():
            break
        kept = sorted([*kept, int(np.where(miss > allowed, miss, 0).argmax())])
    return kept
