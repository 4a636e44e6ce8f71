"""How a given flow of water carries and spreads one solute."""

from typing import Any

import numpy as np

from surfsnes.arrays import Array, Floats, Vectors, filled
from surfsnes.case.case import Case
from surfsnes.discretization.grid import Grid
from surfsnes.discretization.pattern import Pattern
from surfsnes.physics import advection, assembly
from surfsnes.physics.assembly import ABSENT, NO_VECTORS
from surfsnes.physics.flow import Flow
from surfsnes.physics.loads import Loads
from surfsnes.physics.moisture import HEAD, Moisture
from surfsnes.physics.retention import Retention


class Spreading:
    """One solute's diffusion and dispersion parameters in each store."""

    def __init__(
        self, case: Case, name: str, grid: Grid, retention: Retention, loads: Loads
    ) -> None:
        solute, size = case.solute[name], retention.size
        assert grid.faces is not None
        self.grid, self.faces, self._loads = grid, grid.faces, loads
        self.scheme = advection.SCHEMES[case.solver.advection]
        self.constant = filled(retention.parameter(lambda _: solute.D), size)
        # Millington and Quirk (1961): times θ^(10/3), this is the effective diffusion.
        self.tortuous = retention.parameter(lambda _: solute.diffusion) / retention.theta_s**2
        self.diffuses = bool(np.any(self.tortuous))
        longitudinal = retention.parameter(lambda soil: soil.dispersivity[0])
        transverse = retention.parameter(lambda soil: soil.dispersivity[-1])
        transverse *= retention.parameter(lambda soil: 1.0 if soil.dispersivity[1:] else 0.1)
        self.dispersivity = np.column_stack([filled(longitudinal, size), filled(transverse, size)])
        fixed = loads.fixed_nodes[1 + list(case.solute).index(name)]
        self.tethers = grid.tethers[~np.isin(grid.connections.b[grid.tethers], fixed)]

    def tether_conductance(self, rate: float) -> Array:
        """Ties a node without volume to its cell, so that it has a value when nothing moves.

        Such a node stores nothing, so this changes no flux into the cell.
        """
        grid, contacts = self.grid, self._loads.contacts
        drying = np.bincount(contacts.node, self._loads.evaporation, grid.nodes.count)
        drying = drying.astype(float)
        grid.nodes.update_ghosts(drying)
        nodes = grid.connections.b[self.tethers]
        return 1e-2 * rate * grid.reach[nodes] + drying[nodes]


class Carriage:
    """The solute's flux along each connection, as a linear function of its concentration."""

    def __init__(self, spreading: Spreading, flow: Flow, moisture: Moisture, tether: Any) -> None:
        self._of, self.flow, self._moisture = spreading, flow, moisture
        self._links, self._faces = links, faces = spreading.grid.connections, spreading.faces
        self._diffusion = spreading.constant
        if spreading.diffuses:
            self._diffusion = self._diffusion + spreading.tortuous * moisture.theta ** (10 / 3)
        self._velocity = flow.saturated_velocity if len(faces.velocity.node) else NO_VECTORS
        self._vectors = np.empty_like(faces.normal) if len(faces.skew.node) else NO_VECTORS
        self._conductivity = flow.plain_conductivity if len(self._velocity) else ABSENT
        self.conductance = advection.dispersion(
            *(links, faces, self._diffusion, spreading.dispersivity),
            *(self._conductivity, self._velocity, self._vectors),
        )
        if len(spreading.tethers):
            self.conductance[spreading.tethers] += tether
        self.coefficients = advection.flux_coefficients(
            spreading.scheme, flow.fluxes, self.conductance
        )

    def _skew(self, c: Floats) -> Vectors:
        if not len(self._vectors):
            return NO_VECTORS
        return assembly.apply_stencil(self._links, self._faces.skew, c, self._vectors.shape[1])

    def add_outflow(self, c: Floats, outflow: Floats) -> None:
        advection.add_solute_fluxes(
            self._links, self.coefficients, self._vectors, self._skew(c), c, outflow
        )

    def add_own_slopes(self, pattern: Pattern, block: Floats) -> None:
        by_a, by_b = self.coefficients
        assembly.add_two_point(self._links, pattern, by_a, by_b, block)
        if len(self._vectors):
            assembly.add_stencil_slopes(
                self._links, pattern, self._faces.skew, -self._vectors, block
            )

    def add_water_slopes(
        self, pattern: Pattern, c: Floats, field: int, moving: bool, block: Floats
    ) -> None:
        """The derivatives by a field that acts on the water. `moving`: the flow depends on it."""
        links, faces, flow = self._links, self._faces, self.flow
        slopes = self._moisture.slopes(field)
        by_flux, by_conductance = advection.flux_slopes(
            links, self._of.scheme, flow.fluxes, self.conductance, c
        )
        disperses = moving and len(self._velocity)
        if disperses or self._of.diffuses:
            by_vector = faces.normal * (by_conductance / faces.distance)[:, None]
            if len(self._vectors):
                by_vector -= self._skew(c)
        if self._of.diffuses:
            self._add_diffusion_slopes(pattern, by_vector, slopes.theta, block)
        if not moving:
            return
        if disperses:
            by_velocity = advection.dispersion_slopes(
                links, faces, self._of.dispersivity, self._velocity, by_vector
            )
            by_mean = np.einsum("cd,cd->c", by_velocity, self._velocity)
            assembly.add_darcy_slopes(
                links, pattern, ABSENT, by_mean, ABSENT, ABSENT, slopes.conductivity, block
            )
            if field == HEAD:
                by_velocity *= self._conductivity[:, None]
                assembly.add_stencil_slopes(links, pattern, faces.velocity, by_velocity, block)
        by_drive = by_flux * flow.mean_conductivity if field == HEAD else ABSENT
        flow.add_flux_slopes(pattern, by_drive, by_flux * flow.drive, slopes.conductivity, block)

    def _add_diffusion_slopes(
        self, pattern: Pattern, by_vector: Vectors, of_theta: Array, block: Floats
    ) -> None:
        links = self._links
        slope = 10 / 3 * self._of.tortuous * self._moisture.theta ** (7 / 3) * of_theta
        at_a, at_b = self._diffusion[links.store_a], self._diffusion[links.store_b]
        by_mean = 2 * self._faces.area * np.einsum("cd,cd->c", by_vector, self._faces.normal)
        both = at_a + at_b + 1e-300
        by_a = by_mean * (at_b / both) ** 2 * slope[links.store_a]
        by_b = by_mean * (at_a / both) ** 2 * slope[links.store_b]
        assembly.add_two_point(links, pattern, by_a, by_b, block)
