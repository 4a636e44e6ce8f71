"""What a case asks of a file, and what the rest of the case tells the reader."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from surfsnes.case.units import UnitSystem


@dataclass
class Request:
    units: UnitSystem = field(default_factory=UnitSystem)
    start_date: datetime | None = None
    end: float = float("inf")
    start: float = 0.0
    # The keys of the value's table.
    column: str | None = None
    time_column: list[str] | None = None
    date_format: str | None = None
    sheet: str | None = None
    unit: str | None = None
    time_unit: str | None = None
    missing: list[float | str] | None = None
    fill: float | Literal["linear"] | None = None
    stamps: Literal["start", "end"] | None = None
    is_linear: bool = False
    repeat: bool = False
    # The reader adds to these.
    warnings: list[str] = field(default_factory=list)
    stated_units: list[str] = field(default_factory=list)
