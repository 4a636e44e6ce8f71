"""What a Python program may give beside TOML's own types: NumPy's arrays and pandas' series."""

from collections.abc import Mapping
from typing import Any

import numpy as np


class Listed(list[Any]):
    """An array's numbers. Where a key takes no list, they are a field on the mesh."""


class Indexed(list[Any]):
    """A pandas series' values. Its index says when or where each holds."""

    def __init__(self, series: Any) -> None:
        super().__init__(series.tolist())
        self.series = series

    @property
    def is_dated(self) -> bool:
        return self.series.index.dtype.kind not in "iuf"


def plain(item: Any, is_column: bool = False) -> Any:
    """A copy made of what TOML has: dicts, lists, numbers and text, and no None.

    A series that `is_column` of a table of values is a list; any other is such a table itself.
    """
    if isinstance(item, Mapping):
        return {key: plain(own, "values" in item) for key, own in item.items() if own is not None}
    if isinstance(item, list | tuple):
        return [plain(child) for child in item]
    if hasattr(item, "index") and hasattr(item, "to_frame"):
        return Indexed(item) if is_column else {"values": Indexed(item)}
    if not hasattr(item, "__array__"):
        return item
    array = np.asarray(item)
    found = (array.astype("M8[us]") if array.dtype.kind == "M" else array).tolist()
    return Listed(found) if array.ndim else found
