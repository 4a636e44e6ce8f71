"""Seeded random sites, each of which has a solution."""

import itertools

import numpy as np

from surfsnes.case.textures import TEXTURES
from tests.support import head, inflow

# θr, θs, α in 1/cm, n and Ks in cm/d: the twelve textures, and a fine gravel.
SOILS = [*TEXTURES.values(), (0.01, 0.35, 0.35, 4.5, 8000.0)]


def rounded(x):
    return float(f"{x:.3g}")


def soil(random):
    theta_r, theta_s, alpha, n, ks = SOILS[random.integers(len(SOILS))]
    alpha *= random.lognormal(0, 0.3)
    n = 1 + (n - 1) * random.lognormal(0, 0.15)
    common = {"theta_r": theta_r, "theta_s": theta_s, "Ks": rounded(ks * random.lognormal(0, 0.7))}
    common |= {"bulk_density": 1.5, "dispersivity": rounded(random.uniform(1, 10))}
    if random.random() < 0.12:
        corey = {"model": "brooks_corey", "air_entry": rounded(1 / alpha), "lambda": rounded(n - 1)}
        return common | corey
    return common | {"alpha": rounded(alpha), "n": float(f"{n:.4g}")}


def _layered(random, is_column):
    """Layers under daily rain and evaporation, with a solute in the rain."""
    depth, days = int(random.choice([100, 200, 500])), 30 if is_column else 10
    tops = np.sort(random.choice(np.arange(1, 10), random.integers(0, 4), replace=False))
    edges = [-1e9, *(tops * depth / 10).tolist(), 1e9]
    level = "z" if is_column else f"z + {rounded(random.uniform(-0.1, 0.1))} * (x - 200)"
    soils = {
        f"layer{i}": soil(random) | {"where": f"{low} <= {level} < {high}"}
        for i, (low, high) in enumerate(itertools.pairwise(edges))
    }
    times, is_wet = list(range(1, days + 1)), random.random(days) < 0.3
    rain = [rounded(r) for r in is_wet * random.exponential(random.choice([0.5, 2, 6]), days)]
    has_table = random.random() < 0.45
    if random.random() < 0.3:
        sorption = {"model": "freundlich", "Kf": rounded(random.uniform(0.05, 1))}
        sorption["exponent"] = rounded(random.uniform(0.6, 1))
    else:
        sorption = {"model": "linear", "Kd": rounded(random.uniform(0, 0.5))}
    solute = {"sorption": sorption, "diffusion": 0.5}
    if random.random() < 0.5:
        a, b = 10 ** random.uniform(-1.5, 0), random.uniform(0.03, 0.1)
        solute["surface_tension"] = {"a": rounded(a), "b": rounded(b)}
    table = rounded(random.uniform(0, 0.6) * depth)
    base = head(table)
    if not has_table:
        base = {"type": str(random.choice(["free_drainage", "seepage"], p=[0.75, 0.25]))}
    mesh = {"lower": [0], "upper": [depth], "cells": [int(random.choice([100, 200]))]}
    if not is_column:
        mesh = {"lower": [0, 0], "upper": [400, depth], "cells": [20, 30]}
        mesh["shape"] = str(random.choice(["tensor", "simplex"]))
        mesh["discretization"] = str(random.choice(["fem", "mpfa"], p=[0.7, 0.3]))
    start = f"{table} - z" if has_table else -rounded(10 ** random.uniform(1.3, 4))
    sky = {"type": "atmospheric", "min_head": -float(random.choice([1e4, 1.5e4, 1e5]))}
    sky["rain"] = {"times": times, "values": rain}
    sky["evaporation"] = {"times": times, "values": [*map(rounded, random.uniform(0, 0.6, days))]}
    spill = inflow(1 if is_column else "where(x < 200, 1, 0)")
    return {
        "units": {"length": "cm", "time": "d"},
        "mesh": mesh,
        "soil": soils,
        "solute": {"c": solute},
        "initial": {"head": start},
        "boundary": {
            "top": {"on": "top", "solute": {"c": spill}, "water": sky},
            "base": {"on": "bottom", "water": base},
        },
        "time": {"end": days},
        "output": {"fields": False},
    }


def column(seed, folder=None):
    return _layered(np.random.default_rng([seed, 0]), is_column=True)


def section(seed, folder=None):
    return _layered(np.random.default_rng([seed, 1]), is_column=False)


def varied(seed, folder):
    """Also in 3-D, on graded, refined and unstructured meshes, with wells and every soil model."""
    random = np.random.default_rng([seed, 2])
    dimension = int(random.choice([1, 2, 3], p=[0.4, 0.4, 0.2]))
    case = _layered(random, is_column=dimension == 1)
    case["time"]["end"], depth = 10 if dimension == 1 else 4, case["mesh"]["upper"][-1]
    for layer in case["soil"].values():
        _change_model(layer, random)
    mesh = case["mesh"] | {"discretization": str(random.choice(["fem", "mpfa"]))}
    if dimension == 1:
        mesh |= [{"cells": None}, {"refine": 1}, {"finest": {"top": 0.05}}][random.integers(3)]
    else:
        mesh |= {"lower": [0] * dimension, "upper": [400] * (dimension - 1) + [depth]}
        mesh["cells"] = [8, 20] if dimension == 2 else [3, 2, 20]
        if random.random() < 0.5:
            mesh = _shaken(mesh, random, folder / f"{seed}.vtu")
        place = [rounded(random.uniform(50, 350)) for _ in range(dimension - 1)]
        well = {"at": [*place, rounded(random.uniform(0.2, 0.8) * depth)]}
        case["well"] = {"well": well | {"water": head(rounded(random.uniform(-200, 20)))}}
    return case | {"mesh": mesh}


def _change_model(layer, random):
    if "alpha" not in layer:
        return
    kind, alpha, n = random.integers(7), layer["alpha"], layer["n"]
    if kind == 0:
        layer["n"] = round(1 + 10 ** random.uniform(-2, -1), 3)
    elif kind == 1:
        layer["air_entry"] = 2
    elif kind == 2:
        del layer["n"]
        layer |= {"model": "gardner", "alpha": min(alpha, 0.1)}
    elif kind == 3:
        del layer["n"]
        layer |= {"model": "haverkamp", "alpha": alpha**-n, "beta": n}
        layer |= {"A": alpha ** -(n + 1), "gamma": n + 1}


def _shaken(mesh, random, path):
    """The box as a file, with its inner nodes moved at random."""
    import meshio
    from mpi4py import MPI

    from surfsnes.mesh.box import Box

    cells = Box.unit(mesh["cells"], mesh["shape"] == "simplex").share(MPI.COMM_SELF)
    shake = random.uniform(-0.15, 0.15, cells.points.shape) / mesh["cells"]
    points = (cells.points + shake * ((cells.points > 0) & (cells.points < 1))) * mesh["upper"]
    kind, _, vertices = next(cells.batches(size=len(cells.cells)))
    padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    meshio.write_points_cells(path, padded, [(kind.name, vertices[:, kind.meshio_order])])
    return {"file": str(path), "discretization": mesh["discretization"]}


def planted(seed, folder=None):
    """With roots, a pond, hysteresis, slow sites, immobile water, micelles and a daughter."""
    random = np.random.default_rng([seed, 3])
    is_column = random.random() < 0.8
    case = _layered(random, is_column)
    case["time"]["end"], depth = 15 if is_column else 4, case["mesh"]["upper"][-1]
    if is_column:
        case["mesh"]["discretization"] = str(random.choice(["fem", "mpfa"], p=[0.7, 0.3]))
    else:
        case["mesh"] |= {"cells": [8, 20], "axisymmetric": bool(random.random() < 0.6)}
    for layer in case["soil"].values():
        _add_structure(layer, random)
    if random.random() < 0.5:
        case["boundary"]["top"]["water"]["surface_storage"] = rounded(random.uniform(0.1, 5))
    if random.random() < 0.7:
        stress = {"h1": -10, "h2": -25, "h3_high": -300, "h3_low": -900, "h4": -8000}
        grass = {"stress": stress | {"rate_high": 0.5, "rate_low": 0.1}}
        grass["density"] = f"max(z - {depth - 30} + {random.choice([0, 2])} * t, 0)"
        grass["transpiration"] = rounded(random.uniform(0.1, 0.6))
        grass["compensation"] = float(random.choice([1, 0.7, 0.3]))
        case["roots"] = {"grass": grass | {"solute": {"c": float(random.choice([0, 0.5, 1]))}}}
    _add_chemistry(case["solute"], random)
    case["units"]["mass"] = "mg"
    return case


def _add_structure(layer, random):
    if random.random() < 0.3:
        layer["immobile"] = {"theta": rounded(random.uniform(0.1, 0.5) * layer["theta_s"])}
        layer["immobile"]["exchange"] = rounded(10 ** random.uniform(-3, 1))
        layer["immobile"]["mobile_sites"] = rounded(random.random())
    kind = random.integers(4) if "alpha" in layer else None
    if kind == 0:
        layer["hysteresis"] = {"alpha_wetting": rounded(layer["alpha"] * random.uniform(1.1, 3))}
        layer["hysteresis"]["start"] = str(random.choice(["drying", "wetting"]))
    elif kind == 1:
        layer |= {"model": "durner", "w2": rounded(random.uniform(0.02, 0.4))}
        layer |= {"alpha2": rounded(10 * layer["alpha"]), "n2": rounded(random.uniform(1.5, 4))}
    elif kind == 2:
        sigma = rounded(min(1.5 / (layer.pop("n") - 0.6), 3))
        layer |= {"model": "kosugi", "median_suction": rounded(3 / layer.pop("alpha"))}
        layer["sigma"] = sigma


def _add_chemistry(solutes, random):
    def sites():
        slow = {"equilibrium_fraction": rounded(random.random())}
        return (
            slow | {"rate": rounded(10 ** random.uniform(-2, 2))} if random.random() < 0.5 else {}
        )

    parent = solutes["c"]
    parent["sorption"] |= sites()
    if "surface_tension" in parent:
        parent["surface_tension"]["cmc"] = rounded(random.uniform(0.5, 5))
    if random.random() < 0.3:
        parent["viscosity"] = f"1 + {rounded(random.random())} * min(c, 5)"
    interface = {"gamma_max": 1e-3, "a": 0.5, "competes": True}
    if random.random() < 0.6:
        parent["decay"] = {"liquid": rounded(random.uniform(0, 0.3)), "sorbed": 0.02}
        solutes["d"] = {"parents": {"c": 0.7}, "diffusion": 0.5}
        if random.random() < 0.5:
            parent["air_water"], solutes["d"]["air_water"] = (
                interface | sites(),
                interface | sites(),
            )
    elif random.random() < 0.5:
        parent["air_water"] = {"Kaw": 1e-3} | sites()
