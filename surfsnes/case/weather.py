"""The keys of what may lie between the sky and an atmospheric boundary: snow and irrigation."""

from typing import Annotated

from surfsnes.case import units
from surfsnes.case.keys import Point, Table, default, number
from surfsnes.case.measures import measured
from surfsnes.case.values import Value

_Span = Annotated[float, number(units.TIME, at_least=0)]


class Snow(Table):
    """Precipitation is snow below −2 °C, and rain above 2 °C."""

    temperature: Annotated[Value, measured("°C", in_time=True, at_least=-90, at_most=70)]
    """The air's."""
    melt: Annotated[float, number(units.VELOCITY, at_least=0)] = default("0.43 cm/d")
    """The depth of water that melts, per time and degree above 0 °C."""


class Irrigation(Table):
    """It is booked whenever the head at a point is too low, unless one is pending or running."""

    at: Point
    head: Annotated[float, number(units.LENGTH, at_most=0)]
    rate: Annotated[float, number(units.VELOCITY, above=0)]
    """It adds to the rain, and has the rain's concentrations."""
    duration: Annotated[float, number(units.TIME, above=0)]
    lag: _Span = 0.0
