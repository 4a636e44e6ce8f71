"""The fields at the output times as an xarray Dataset."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case import units
from surfsnes.case.case import Case
from surfsnes.case.values import AXES
from surfsnes.errors import OutputError
from surfsnes.output.nodal import Snapshot
from surfsnes.output.quantities import unit_of_field


class Fields(NamedTuple):
    """Those of the output times, in memory or in a folder's files."""

    title: str
    system: units.UnitSystem
    start_date: datetime | None
    snapshots: Sequence[Snapshot]
    files: list[tuple[float, Path]]
    # When the last of those was written. The folder may be used again.
    stamp: int | None

    @classmethod
    def of(cls, case: Case, snapshots: Sequence[Snapshot], files: list[tuple[float, Path]]) -> Self:
        files = [(time, path.absolute()) for time, path in files]
        system, stamp = case.units.system(), _stamp(files)
        return cls(case.title, system, case.time.start_date, snapshots, files, stamp)

    def gathered(self, whole: Callable[[Array], Array]) -> Self:
        snapshots = [
            Snapshot(time, {name: whole(values) for name, values in fields.items()})
            for time, fields in self.snapshots
        ]
        return self._replace(snapshots=snapshots)

    def dataset(self, last: Snapshot, points: Array, volumes: Array) -> Any:
        """All must have been gathered."""
        try:
            import xarray
        except ImportError:
            raise ImportError("Result.to_xarray needs xarray; pip install it") from None
        # The nodes on outer faces are left out.
        has_volume, system = volumes > 0, self.system
        points, names = points[has_volume], AXES[points.shape[1]]
        kept = [own for own in self.snapshots if own.time < last.time]
        taken = [
            Snapshot(time, {name: own[has_volume] for name, own in fields.items()})
            for time, fields in (*kept, last)
        ]
        taken[:0] = self._read([own for own in self.files if own[0] < last.time], points)
        (ticks, order), lengths = as_grid(points), {"units": system.text(units.LENGTH)}
        shape = tuple(map(len, ticks))[::-1] or (len(points),)
        if ticks:
            axes = names[::-1]
            coordinates = {n: (n, own, lengths) for n, own in zip(names, ticks, strict=True)}
        else:
            axes = ("node",)
            coordinates = {
                n: ("node", own, lengths) for n, own in zip(names, points.T, strict=True)
            }
        times = np.array([own.time for own in taken])
        coordinates |= {"time": ("time", times, {"units": system.text(units.TIME)})}
        if (start := self.start_date) and system.time:
            spans = np.round(1e6 * times / system.from_si(units.TIME)).astype("m8[us]")
            coordinates["date"] = "time", np.datetime64(start.replace(tzinfo=None)) + spans, {}
        size = {"units": system.text(units.Dimension(length=len(names)))}
        labels: dict[str, Any] = coordinates | {"direction": [*names]}
        labels["node.volume"] = axes, volumes[has_volume][order].reshape(shape), size
        variables = {}
        for name, values in taken[-1].fields.items():
            stack = np.stack([own.fields.get(name, np.nan * values)[order] for own in taken])
            dimensions = "time", *axes, *["direction"] * (values.ndim - 1)
            stack = stack.reshape(len(times), *shape, *values.shape[1:])
            variables[name] = dimensions, stack, {"units": unit_of_field(name, system)}
        return xarray.Dataset(variables, labels, {"title": self.title})

    def _read(self, files: list[tuple[float, Path]], points: Array) -> list[Snapshot]:
        from surfsnes.output.snapshots import at_nodes

        if files and (self.stamp is None or self.stamp != _stamp(self.files)):
            raise OutputError(f"{files[0][1].parent}: no longer holds this result's fields")
        return [Snapshot(time, at_nodes(path, points)) for time, path in files]


def as_grid(points: Array) -> tuple[list[Array], Array]:
    """The coordinates along each axis, and the order of the points with x fastest.

    If they form no grid, there are no axes, and their order stays.
    """
    ticks, places = [], []
    for x in points.T:
        rounded = np.round((x - x.min()) / (np.ptp(x) or 1.0), 10)
        _, first, place = np.unique(rounded, return_index=True, return_inverse=True)
        ticks.append(x[first])
        places.append(place)
    if math.prod(map(len, ticks)) == len(points) == len(np.unique(places, axis=1).T):
        return ticks, np.lexsort(places)
    return [], np.arange(len(points))


def _stamp(files: list[tuple[float, Path]]) -> int | None:
    try:
        return files[-1][1].stat().st_mtime_ns
    except (OSError, IndexError):
        return None
