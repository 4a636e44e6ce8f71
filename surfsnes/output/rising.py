"""The outlets whose concentration still rises at the end of a run, and so has had no peak."""

from collections.abc import Callable, Iterator
from functools import cache

from surfsnes.arrays import Array
from surfsnes.output.peaks import START_UP, is_rising
from surfsnes.physics.evaluation import HEAD
from surfsnes.simulation.simulation import Simulation

# No warning is given below this share of the solute's scale.
FAINT = 1e-4


def rising_outlets(
    simulation: Simulation, table: Callable[[], dict[str, Array]]
) -> Iterator[tuple[str, str | None]]:
    """Each as SOLUTE.NAME, with a warning unless it is faint or the solute is still entering.

    `table` reads fluxes.csv.
    """
    model, fluxes, table = simulation.model, simulation.fluxes, cache(table)
    period, exchanges = model.case.time, simulation.balance.names
    for key, peak in fluxes.peaks().items():
        solute, name = key.split(".")
        field, index = model.names.index(solute), exchanges.index(name)
        is_early = peak["time"] < period.start + START_UP * period.duration
        has_fallen = fluxes.concentration[field - 1, index] < peak["concentration"] / 4
        is_outlet = simulation.balance.totals[HEAD, index] < 0 < peak["concentration"]
        if not is_outlet or (has_fallen and not is_early):
            continue
        rows = table()
        curve = rows[f"{key}.concentration"].copy()
        curve[rows[f"water.{name}"] >= 0] = float("nan")
        if is_rising(rows["time"], curve, period.start):
            last = curve[curve == curve][-1]
            is_fed = any(rows[f"{solute}.{other}"][-1] > 0 for other in model.forcing.names)
            warning = (
                f"{key}: the concentration still rises at the end, at {last:.3g}, so its peak is "
                "yet to come; raise time.end to find it"
            )
            yield key, None if is_fed or last < FAINT * model.scales[field] else warning
