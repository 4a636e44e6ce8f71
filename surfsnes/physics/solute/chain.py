"""Decay chains: a daughter gains the yield times all that its parent loses by decay.

What decays in immobile water stays there. The rest joins the daughter's flowing water, and with it
the sites that are at equilibrium.
"""

from surfsnes.arrays import Floats, Indices, Vectors
from surfsnes.compiled.kernels import kernel
from surfsnes.physics.solute.phase import NO_RATES, Bulk, Rates


class Chain:
    def __init__(
        self, daughter: Bulk, parents: list[tuple[Bulk, float]], *, has_immobile: bool
    ) -> None:
        """The parents, each with its yield, must be updated before the daughter."""
        self._daughter, self._parents = daughter, parents
        for parent, _ in parents:
            parent.decay = Rates.like(parent.slopes)
            parent.immobile_decay = Rates.like(parent.slopes) if has_immobile else NO_RATES
        daughter.immobile_gain = Rates.like(daughter.slopes) if has_immobile else NO_RATES

    def feed_immobile_water(self) -> None:
        """Before the daughter's phases are added up."""
        gain = self._daughter.immobile_gain
        if gain is not NO_RATES:
            gain.values.fill(0.0)
            gain.slopes[self._daughter.rows] = 0.0
            for parent, share in self._parents:
                _add(parent.immobile_decay, parent.rows, share, gain.values, gain.slopes)

    def feed(self) -> None:
        for parent, share in self._parents:
            _add(
                parent.decay,
                self._daughter.rows,
                -share,
                self._daughter.loss,
                self._daughter.slopes,
            )


@kernel
def _add(rates: Rates, rows: Indices, factor: float, values: Floats, slopes: Vectors) -> None:
    for s in range(len(values)):
        values[s] += factor * rates.values[s]
    for row in rows:
        for s in range(len(values)):
            slopes[row, s] += factor * rates.slopes[row, s]
