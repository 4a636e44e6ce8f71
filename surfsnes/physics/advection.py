"""Loops for the movement of solute: the dispersion tensor, and the flux along a connection.

The flux is q (cₐ + c_b)/2 + E (cₐ − c_b) − b·(the skew part of ∇c). The vector b is area·D·normal,
and its normal part gives the conductance G. The schemes differ in E(q, G).
"""

import math

import numpy as np

from surfsnes.arrays import Floats, Vectors
from surfsnes.discretization.connections import Connections, Faces
from surfsnes.kernels import inlined, kernel

SCHEMES = {"monotone": 0, "central": 1, "upwind": 2}


@inlined
def _mixing(scheme: int, flux: float, conductance: float) -> tuple[float, float, float]:
    """E, and its derivatives by q and by G.

    The monotone E = (G⁴ + (q/2)⁴)^¼ is never below |q|/2, and differs from G by O(Pe⁴). It has
    the limits of exponential fitting, smears less between them, and needs no exponential.
    """
    if scheme == 1:
        return conductance, 0.0, 1.0
    half, size = 0.5 * abs(flux), abs(conductance)
    if scheme == 2:
        return conductance + half, 0.5 * np.sign(flux), 1.0
    if half <= 1e-5 * size:
        return conductance, 0.0, 1.0
    inverse = 1 / max(half, size)
    fitted = math.sqrt(math.sqrt((half * inverse) ** 4 + (size * inverse) ** 4)) / inverse
    by_size = (size / fitted) ** 3
    by_flux = 0.5 * (0.5 * flux / fitted) ** 3
    # Obtuse cells give a negative G, which must not turn the added mixing around.
    return conductance + fitted - size, by_flux, by_size if conductance >= 0 else 2 - by_size


@inlined
def _dot(first: Vectors, second: Vectors, row: int) -> float:
    total = 0.0
    for axis in range(first.shape[1]):
        total += first[row, axis] * second[row, axis]
    return total


@kernel
def dispersion(
    links: Connections,
    faces: Faces,
    diffusion: Floats,
    dispersivity: Vectors,
    mean_conductivity: Floats,
    saturated_velocity: Vectors,
    vectors: Vectors,
) -> Floats:
    """The conductances G, and the vectors b unless that array is empty.

    D = diffusion + α_T |u| I + (α_L − α_T) u uᵀ/|u|.
    """
    conductance = np.empty(len(links.a))
    for c in range(len(links.a)):
        a, b = links.store_a[c], links.store_b[c]
        isotropic = 2 * diffusion[a] * diffusion[b] / (diffusion[a] + diffusion[b] + 1e-300)
        along = normal_speed = 0.0
        if len(saturated_velocity):
            speed = math.sqrt(_dot(saturated_velocity, saturated_velocity, c)) + 1e-150
            normal_speed = _dot(saturated_velocity, faces.normal, c)
            longitudinal = 0.5 * (dispersivity[a, 0] + dispersivity[b, 0]) * mean_conductivity[c]
            transverse = 0.5 * (dispersivity[a, 1] + dispersivity[b, 1]) * mean_conductivity[c]
            isotropic += transverse * speed
            along = (longitudinal - transverse) * normal_speed / speed
        conductance[c] = faces.area[c] * (isotropic + along * normal_speed) / faces.distance[c]
        for axis in range(vectors.shape[1] if len(vectors) else 0):
            vectors[c, axis] = faces.area[c] * isotropic * faces.normal[c, axis]
            if len(saturated_velocity):
                vectors[c, axis] += faces.area[c] * along * saturated_velocity[c, axis]
    return conductance


@kernel
def dispersion_slopes(
    links: Connections,
    faces: Faces,
    dispersivity: Vectors,
    saturated_velocity: Vectors,
    by_vector: Vectors,
) -> Vectors:
    """The flux's derivative by the velocity u, given that by b."""
    result = np.empty_like(saturated_velocity)
    for c in range(len(result)):
        a, b = links.store_a[c], links.store_b[c]
        transverse = 0.5 * (dispersivity[a, 1] + dispersivity[b, 1])
        excess = 0.5 * (dispersivity[a, 0] + dispersivity[b, 0]) - transverse
        speed = math.sqrt(_dot(saturated_velocity, saturated_velocity, c)) + 1e-150
        cosine = _dot(saturated_velocity, faces.normal, c) / speed
        along = _dot(saturated_velocity, by_vector, c) / speed
        by_speed = transverse * _dot(by_vector, faces.normal, c) - excess * along * cosine
        for axis in range(result.shape[1]):
            turning = excess * (cosine * by_vector[c, axis] + along * faces.normal[c, axis])
            result[c, axis] = faces.area[c] * (
                by_speed * saturated_velocity[c, axis] / speed + turning
            )
    return result


@kernel
def flux_coefficients(scheme: int, fluxes: Floats, conductance: Floats) -> Vectors:
    """The coefficients of cₐ and c_b in the flux."""
    result = np.empty((2, len(fluxes)))
    for c in range(len(fluxes)):
        mixing = _mixing(scheme, fluxes[c], conductance[c])[0]
        result[0, c], result[1, c] = 0.5 * fluxes[c] + mixing, 0.5 * fluxes[c] - mixing
    return result


@kernel
def add_solute_fluxes(
    links: Connections,
    coefficients: Vectors,
    vectors: Vectors,
    skew: Vectors,
    concentration: Floats,
    outflow: Floats,
) -> None:
    for c in range(len(links.a)):
        a, b = links.a[c], links.b[c]
        flux = coefficients[0, c] * concentration[a] + coefficients[1, c] * concentration[b]
        if len(skew):
            flux -= _dot(vectors, skew, c)
        outflow[a] += flux
        outflow[b] -= flux


@kernel
def flux_slopes(
    links: Connections, scheme: int, fluxes: Floats, conductance: Floats, concentration: Floats
) -> Vectors:
    """The flux's derivatives by q and by G."""
    result = np.empty((2, len(fluxes)))
    for c in range(len(fluxes)):
        _, by_flux, by_conductance = _mixing(scheme, fluxes[c], conductance[c])
        at_a, at_b = concentration[links.a[c]], concentration[links.b[c]]
        result[0, c] = 0.5 * (at_a + at_b) + by_flux * (at_a - at_b)
        result[1, c] = by_conductance * (at_a - at_b)
    return result
