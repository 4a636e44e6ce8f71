"""A value of the case, and the array that must follow it through time."""

from collections.abc import Callable

from surfsnes.arrays import Numbers
from surfsnes.case.values import Places, Value


class Prescribed:
    def __init__(self, value: Value, places: Places, setter: Callable[[Numbers], None]) -> None:
        self.value, self.places, self._setter = value, places, setter
        self._last: float | None = None

    def update(self, time: float) -> bool:
        """Says whether anything may have changed."""
        numbers = self.value.at(self.places, time)
        number = numbers if isinstance(numbers, float) else None
        if number is not None and number == self._last:
            return False
        self._last = number
        self._setter(numbers)
        return True
