"""What the results have columns for. Events may add to a case, so all its periods count."""

from collections.abc import Iterable
from typing import NamedTuple

# Where a solute can be beside the flowing water. Kinetic sites follow their fast ones.
PLACES = (
    "sorbed",
    "sorbed_kinetic",
    "air_water",
    "air_water_kinetic",
    "immobile",
    "gas",
    "attached",
)


class Ledger(NamedTuple):
    exchanges: tuple[str, ...]
    # The atmospheric boundaries, and those of them that store a pond.
    skies: tuple[str, ...]
    ponds: tuple[str, ...]
    # Each as (solute, one of PLACES).
    places: tuple[tuple[str, str], ...]
    # The soils that have no bulk density. With any, there are no totals.
    weightless: tuple[str, ...]
    # Each as (atmospheric boundary, "snow", "interception" or "irrigation").
    covers: tuple[tuple[str, str], ...]
    # The second pore systems.
    systems: tuple[str, ...]

    @classmethod
    def of_all(cls, ledgers: Iterable["Ledger"]) -> "Ledger":
        parts = zip(*ledgers, strict=True)
        return cls(*(tuple(dict.fromkeys(sum(part, ()))) for part in parts))
