"""Vectors as three floats or duals, which a kernel keeps in registers. Missing components are zero.

A loop over one, two or three components takes several times as long as their arithmetic.
"""

import numpy as np

from surfsnes.arrays import Vectors
from surfsnes.compiled.duals import Dual, dual, sqrt
from surfsnes.compiled.marks import inlined
from surfsnes.compiled.primitives import either

Vector = tuple[Dual, Dual, Dual]
ZERO = 0.0, 0.0, 0.0


@inlined
def read(rows: Vectors, i: int) -> Vector:
    has_y, has_z = rows.shape[1] > 1, rows.shape[1] > 2
    y, z = rows[i, np.uint64(has_y)], rows[i, np.uint64(2 * has_z)]
    return rows[i, 0], either(has_y, y, 0.0), either(has_z, z, 0.0)


@inlined
def write(rows: Vectors, i: int, v: Vector) -> None:
    rows[i, 0] = v[0]
    if rows.shape[1] > 1:
        rows[i, 1] = v[1]
    if rows.shape[1] > 2:
        rows[i, 2] = v[2]


@inlined
def component(v: Vector, axis: int) -> float:
    return v[0] * (axis == 0) + v[1] * (axis == 1) + v[2] * (axis == 2)


@inlined
def scaled(factor: float, v: Vector) -> Vector:
    return factor * v[0], factor * v[1], factor * v[2]


@inlined
def plus(u: Vector, factor: float, v: Vector) -> Vector:
    """u + factor·v."""
    return u[0] + factor * v[0], u[1] + factor * v[1], u[2] + factor * v[2]


@inlined
def plus_along(u: Vector, length: float, axis: int) -> Vector:
    return u[0] + length * (axis == 0), u[1] + length * (axis == 1), u[2] + length * (axis == 2)


@inlined
def dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inlined
def norm(v: Vector) -> float:
    return sqrt(dot(v, v))


@inlined
def seeded_vector(v: Vector) -> Vector:
    """Its components are the fourth to the sixth partial."""
    return (
        dual(v[0], 0.0, 0.0, 0.0, 1.0, 0.0, 0.0),
        dual(v[1], 0.0, 0.0, 0.0, 0.0, 1.0, 0.0),
        dual(v[2], 0.0, 0.0, 0.0, 0.0, 0.0, 1.0),
    )
