"""From a series' numbers to the case's units. A rate may be given as the total over each row."""

import re

import numpy as np

from surfsnes.arrays import Array, Numbers
from surfsnes.case import units
from surfsnes.case.series.request import Request
from surfsnes.case.series.sheet import Sheet
from surfsnes.case.units import Dimension

_SUFFIX = re.compile(r"[_ ](mm|cm|inch|inches)(?:[_/ ](?:per[_ ])?(d|day|h|hr|hour))?$", re.I)
_DRY = re.compile(r"[ ,_-]*\b(dw|d\.w\.|dry( (wt|weight|mass|soil)\.?)?)$", re.I)


def spellings(unit: str) -> list[str]:
    """As it stands, and as a laboratory's "UG/KG dry" is meant."""
    bare = _DRY.sub("", unit)
    return [*dict.fromkeys([unit, bare, bare.lower() if bare.isupper() else bare])]


def factors(
    unit: str, dimension: Dimension, lengths: Array, months: int, request: Request
) -> Numbers:
    """For rows of these lengths in time."""
    system, total = request.units, dimension._replace(time=0)
    if dimension.time == -1 and units.has_dimension(unit, total):
        if request.is_linear:
            raise ValueError(f"the unit '{unit}' makes each value a total, which cannot be linear")
        return system.convert(1.0, unit, total) / np.where(lengths > 0, lengths, np.inf)
    factor = system.convert(1.0, unit, dimension)
    # The rain of a month is all that falls in it, whether it has 28 days or 31.
    if months and re.search(r"/ *(month|year|yr|a)$", unit) and dimension.time == -1:
        return factor * system.convert(months, "month", units.TIME) / lengths
    return factor


def of_column(
    sheet: Sheet, place: int, dimension: Dimension, lengths: Array, months: int, request: Request
) -> Numbers:
    """By the case's `unit`, or else by the one that the file states."""

    def if_it_fits(unit: str) -> Numbers | None:
        try:
            return factors(unit, dimension, lengths, months, request)
        except ValueError:
            return None

    chosen = (
        1.0 if request.unit is None else factors(request.unit, dimension, lengths, months, request)
    )
    if not request.units.can_convert(dimension):
        return chosen
    stated = [own for unit in sheet.stated_units(place) for own in spellings(unit)]
    request.stated_units += stated
    suffix = _SUFFIX.search(sheet.names[place])
    hinted = ["/".join(filter(None, suffix.groups())).lower()] if suffix else []
    for unit in stated + hinted:
        if (own := if_it_fits(unit)) is None:
            continue
        if request.unit is None and unit in stated:
            return own
        if not np.allclose(np.where(lengths > 0, own / chosen, 1), 1, rtol=0.1):
            taken = f"'{request.unit}'" if request.unit else "the case's units"
            request.warnings.append(
                f"the file gives '{sheet.names[place]}' in {unit}, but it is read in {taken}; "
                f'unit = "{unit}" would follow the file'
            )
        return chosen
    if request.unit is None and stated and (dimension != units.PLAIN or "/" in stated[0]):
        request.warnings.append(
            f"'{stated[0]}' is no unit that fits '{sheet.names[place]}', so that is read in the "
            "case's units; set unit to say which it has"
        )
    return chosen
