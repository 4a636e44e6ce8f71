"""What `surfsnes.run` returns."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from surfsnes.arrays import NO_VECTORS, Array
from surfsnes.errors import CaseError, suggestion
from surfsnes.output.labelled import Fields
from surfsnes.output.nodal import Snapshot
from surfsnes.output.tables import parse_table, read_table


@dataclass(frozen=True)
class Result:
    """The summary, and the last state at this rank's own nodes; `gather` gives all of them."""

    summary: dict[str, Any]
    folder: Path | None
    coordinates: Array
    # head, theta, saturation, surface_tension, and each solute by its name.
    fields: dict[str, Array]
    volumes: Array
    _ids: Array = field(repr=False)
    _comm: Any = field(repr=False)
    _tables: dict[str, bytes | dict[str, Array]] = field(repr=False, default_factory=dict)
    # Darcy's, with a column for each coordinate.
    velocity: Array = field(repr=False, default_factory=lambda: NO_VECTORS)
    _fields: Fields | None = field(repr=False, default=None)

    @property
    def head(self) -> Array:
        return self.fields["head"]

    @property
    def theta(self) -> Array:
        return self.fields["theta"]

    def table(self, name: str) -> dict[str, Array]:
        """The columns of a CSV file as the run left it: "balance", "probes", "line_NAME"…"""
        kept = self._tables.get(f"{name}.csv")
        if isinstance(kept, dict):
            return {column: values.copy() for column, values in kept.items()}
        if kept is not None:
            return parse_table(kept)
        if self.folder:
            return read_table(self.folder / f"{name}.csv")
        known = [file.removesuffix(".csv") for file in self._tables]
        raise CaseError(f"there is no table '{name}'{suggestion(name, known)}")

    def frame(self, name: str) -> Any:
        """The same table as a pandas DataFrame."""
        try:
            import pandas
        except ImportError:
            raise ImportError("Result.frame needs pandas; Result.table does not") from None
        return pandas.DataFrame(self.table(name))

    def to_xarray(self) -> Any:
        """The fields at the output times and now, whole on every rank. Collective.

        Where the nodes form a grid, its axes are the dimensions; otherwise `node` is.
        """
        whole = self.gather()
        assert whole._fields
        last = Snapshot(self.summary["time"], whole.fields | {"velocity": whole.velocity})
        return whole._fields.dataset(last, whole.coordinates, whole.volumes)

    def gather(self) -> "Result":
        """The whole result on every rank, in an order that no partition changes. Collective."""
        if self._comm is None:
            return self

        def joined(values: Array) -> Array:
            return np.concatenate(self._comm.allgather(values))

        def whole(values: Array) -> Array:
            return joined(values)[order]

        order = np.argsort(joined(self._ids))
        return replace(
            self,
            coordinates=whole(self.coordinates),
            fields={name: whole(values) for name, values in self.fields.items()},
            volumes=whole(self.volumes),
            velocity=whole(self.velocity),
            _comm=None,
            _fields=self._fields and self._fields.gathered(whole),
        )
