"""Leaves of the area A share the potential evaporation ET with the soil, and catch rain P.

    cover = 1 − exp(−extinction A),    I = a A cover P/(a A + cover P)

The soil gets P − I and (1 − cover) ET, and the roots are asked for max(cover ET − I, 0). I is von
Hoyningen-Huene's (1983) and Braden's (1985) interception.
"""

from typing import Any

import numpy as np

from surfsnes.arrays import Floats, Vectors
from surfsnes.case.case import Case
from surfsnes.compiled import kernel
from surfsnes.compiled.duals import expm1
from surfsnes.discretization.grid import Grid
from surfsnes.discretization.team import Team
from surfsnes.errors import CaseError
from surfsnes.parallel import anywhere
from surfsnes.physics.boundaries.cover import INTERCEPTION, Cover
from surfsnes.physics.boundaries.prescribed import Prescribed
from surfsnes.physics.boundaries.roots import RootZone
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.selection import select_facets

USUAL_EXTINCTION = 0.463


class Canopy(Cover):
    zone: RootZone
    team: Team
    extinction: float
    capacity: float
    # At each of its contacts.
    leaf_area: Floats
    caught: Floats

    def __init__(self, forcing: Any, zone: RootZone, case: Case, grid: Grid) -> None:
        keys, contacts, key = zone.keys, forcing.contacts, f"roots.{zone.name}"
        facets = select_facets(keys, key, grid.mesh, zone.comm)
        skies = [forcing.names.index(name) for name in case.skies()]
        is_under_sky = np.isin(contacts.owner[HEAD], skies) & (contacts.plan > 0)
        members = np.flatnonzero(is_under_sky & (facets[contacts.cell] >> contacts.face & 1 > 0))
        if not anywhere(zone.comm, len(members)):
            raise CaseError(f"{key}.leaf_area: needs an atmospheric boundary on the ground above")
        super().__init__(forcing, members)
        self.zone, self.team = zone, grid.team
        self.extinction, self.capacity = (
            keys.extinction or USUAL_EXTINCTION,
            keys.interception or 0.0,
        )
        self.leaf_area, self.caught = np.zeros((2, len(members)))
        assert keys.leaf_area
        places = grid.places(contacts.node[members], contacts.cell[members])
        zone.prescribed.append(Prescribed(keys.leaf_area, places, self.leaf_area, 1.0, None))

    @kernel
    def apply(self, time: float, rate: float) -> None:
        demand = 0.0
        for k, i in enumerate(self.members):
            cover = -expm1(-self.extinction * self.leaf_area[k])
            room, falling = self.capacity * self.leaf_area[k] * self.plan[i], cover * self.rain[i]
            self.caught[k] = room * falling / (room + falling + 1e-300)
            shaded = cover * max(self.evaporation[i], 0.0)
            self.rain[i] -= self.caught[k]
            self.evaporation[i] -= shaded
            demand += max(shaded - self.caught[k], 0.0)
        self.zone.transpiration[0] = self.team.total(demand) / self.zone.area

    @kernel
    def book(self, rates: Vectors) -> None:
        for k, i in enumerate(self.members):
            rates[INTERCEPTION, self.account[i]] += self.caught[k]
