"""Values that are legal, but that the mesh shows to be probably not what was meant."""

from collections.abc import Iterator

import numpy as np

from surfsnes.case.conditions import Boundary, Head, Well
from surfsnes.case.values import Constant, Series
from surfsnes.parallel import largest, total
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model

WALLS = {"left", "right", "front", "back"}
# A compound may lower the tension by this share without acting on the flow.
MOST_LOWERING = 0.1


def misplacements(model: Model) -> list[str]:
    """Every rank must call this."""
    found = list(_of_compounds(model))
    return [*_of_levels(model), *_of_roots(model), *found] if model.case.mesh.gravity else found


def _of_compounds(model: Model) -> Iterator[str]:
    for field, (name, solute) in enumerate(model.case.solute.items(), start=1):
        keys = solute.air_water
        if solute.compound and keys and keys.a and keys.b and not solute.surface_tension:
            lowering = keys.b * np.log1p(model.extremes[0, field] / keys.a)
            if lowering > MOST_LOWERING:
                yield (
                    f"solute.{name}: lowers the tension by {min(lowering, 1):.0%} at its highest "
                    "concentration, but does not act on the flow; surface_tension = {} lets it"
                )


def _of_levels(model: Model) -> Iterator[str]:
    """A level of water that is given as a pressure head."""
    contacts = model.forcing.contacts
    for index, (name, keys) in enumerate(model.case.exchanges().items()):
        is_wall = isinstance(keys, Boundary) and set(keys.on or [""]) <= WALLS
        if not (is_wall or isinstance(keys, Well)) or not isinstance(keys.water, Head):
            continue
        if not isinstance(value := keys.water.value, Constant | Series):
            continue
        given = value.written if isinstance(value, Constant) else value.values[0]
        nodes = contacts.node[contacts.owner[HEAD] == index]
        z, head = model.grid.middles[nodes, -1], model.initial_fields[HEAD, nodes]
        rows = [z, -z, np.abs(head - given), np.abs(head + z - given), -head]
        top, base, from_head, from_level, suction = largest(
            model.comm, [row.max(initial=-np.inf) for row in rows]
        )
        is_tall = top + base > 0.02 * given and from_head > 1e-6 * given
        if given > 0 and (is_tall or (suction <= 0 and from_level < abs(top) / 4)):
            yield (
                f"{'boundary' if is_wall else 'well'}.{name}.water.value: {given:g} is the "
                f"pressure head at every node; for water that stands at z = {given:g}, write "
                f'"{given:g} - z"'
            )


def _of_roots(model: Model) -> Iterator[str]:
    for zone in model.forcing.roots:
        if zone.keys.density and zone.keys.density.varies_in_space and not zone.is_empty:
            height = model.elevation[: len(zone.share)]
            if total(model.comm, float(zone.share @ height)) < 0.35 * largest(
                model.comm, height.max(initial=0)
            ):
                yield (
                    f"roots.{zone.name}.density: most roots lie near the base, which is unusual; z "
                    "points up, and depth down"
                )
