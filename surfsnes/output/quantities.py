"""The dimension of each column of the results."""

from surfsnes.case.units import DENSITY, LENGTH, PER_LENGTH, PLAIN, VELOCITY, Dimension, UnitSystem


def dimension_of(table: str, column: str, space: int) -> Dimension:
    """Amounts are for a space of so many dimensions: in a column, they are per area."""
    first, last = column.split(".")[0], column.split(".")[-1]
    if table in ("balance", "fluxes"):
        if table == "fluxes" and last == "concentration" and column.count(".") == 2:
            return DENSITY
        amount = Dimension(space) if first == "water" else Dimension(space - 3, 0, 1)
        return amount._replace(time=-(table == "fluxes"))
    is_total = last == "total" and column.count(".") == 1 + (table == "probes")
    return (
        LENGTH
        if last in ("head", "x", "y", "z", "water_table")
        else PLAIN
        if last in ("theta", "temperature") or is_total
        else DENSITY
    )


def unit_of_field(name: str, system: UnitSystem) -> str:
    """Empty if the case does not name it."""
    special = {"velocity": VELOCITY, "interfacial_area": PER_LENGTH}
    if name == "temperature":
        return "degC"
    is_plain = name in ("saturation", "surface_tension")
    dimension = PLAIN if is_plain else special.get(name) or dimension_of("fields", name, 3)
    return "1" if dimension == PLAIN else system.text(dimension)
