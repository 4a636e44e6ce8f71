"""What several test files share."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
from scipy import sparse

import surfsnes

ROOT = Path(__file__).parents[1]
INPUT, DATA = ROOT / "input", ROOT / "tests" / "data"
COUPLINGS = ["monolithic", "nonlinear_splitting", "alternate_splitting"]
# The soil of Illiano, Pop and Radu.
SAND = {"theta_r": 0.026, "theta_s": 0.42, "alpha": 0.95, "n": 2.9, "Ks": 0.12}
SIDES = {1: ["bottom", "top"], 2: ["left", "right", "bottom", "top"]}
SIDES[3] = [*SIDES[2], "front", "back"]
ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_orte_execute_quiet": "1",
    "OMPI_MCA_btl": "self,vader",  # Open MPI 5 complains of a host without a network.
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def load(case, overrides=None):
    return surfsnes.load(INPUT / f"{case}.toml" if isinstance(case, str) else case, overrides)


def box(*cells, **more):
    return {"lower": [0] * len(cells), "upper": [1] * len(cells), "cells": list(cells), **more}


def column(**tables):
    """A small sand column at rest, with these tables in place of its own."""
    at_rest = {"initial": {"head": "-z"}, "time": {"end": 1}}
    return {"mesh": box(20), "soil": {"sand": SAND}, **at_rest} | tables


def head(value):
    return {"type": "head", "value": value}


def flux(value):
    return {"type": "flux", "value": value}


def fixed(value):
    return {"type": "fixed", "value": value}


def inflow(value):
    return {"type": "inflow", "value": value}


def launch(*words, ranks=1, program=("-m", "surfsnes"), environment=None, **options):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, *program, *map(str, words)],
        env=os.environ | ENVIRONMENT | (environment or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def finish(process, timeout=300):
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.terminate()
        raise
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def command(*words, **options):
    return finish(launch(*words, **options))


def rms(result, errors):
    return np.sqrt(np.average(errors**2, weights=result.volumes))


def orders(errors):
    """The orders of convergence, where each error is at half the spacing of the one before."""
    return np.log2(np.divide(errors[:-1], errors[1:]))


def skewed_mesh(path, cells, shape, seed=0):
    """Write a sheared box whose nodes are then shaken, those on its boundary included."""
    from mpi4py import MPI

    from surfsnes.mesh.box import Box

    dimension = len(cells)
    mesh = Box.unit(cells, shape == "simplex").share(MPI.COMM_SELF)
    shake = np.random.RandomState(seed).uniform(-0.15, 0.15, mesh.points.shape) / cells
    points = (mesh.points + shake) @ (np.eye(dimension) + 0.3 * np.tri(dimension, k=-1))
    kind, _, vertices = next(mesh.batches(size=len(mesh.cells)))
    padded = np.pad(points, ((0, 0), (0, 3 - dimension)))
    meshio.write_points_cells(path, padded, [(kind.name, vertices[:, kind.meshio_order])])
    return str(path)


def prism_layers(path, squares, layers, height):
    """Write a block of prisms: a unit square of triangles, drawn up in layers."""
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 1, squares + 1)] * 2))
    i = np.arange(len(x)).reshape(squares + 1, -1)
    a, b, c, d = (corner.ravel() for corner in (i[:-1, :-1], i[:-1, 1:], i[1:, 1:], i[1:, :-1]))
    triangles = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    points = [np.column_stack([x, y, 0 * x + z]) for z in np.linspace(0, height, layers + 1)]
    prisms = [np.hstack([triangles, triangles + len(x)]) + k * len(x) for k in range(layers)]
    meshio.write_points_cells(path, np.vstack(points), [("wedge", np.vstack(prisms))])
    return str(path)


def scheme(linearization, coupling="monolithic", cells=10, **more):
    """Overrides for one of the paper's examples."""
    chosen = {"linearization": linearization, "coupling": coupling, **more}
    return {f"solver.{key}": value for key, value in chosen.items()} | {"mesh.cells": [cells] * 2}


def begin_stage(simulation, time, dt):
    """One of backward Euler, from the newest time level."""
    simulation.state.stage.base[:] = simulation.history.now.stored
    simulation.state.begin_stage(time, 1 / dt)
    return simulation.state


def assembled(system, linearization, whole=False):
    """The matrix of the evaluated state, in the case's units: (field, node, field, node)."""
    from surfsnes.solvers.step_solver import LINEARIZATIONS

    LINEARIZATIONS[linearization](system).assemble()
    dense = sparse.csr_matrix(system.matrix.petsc.getValuesCSR()[::-1]).toarray()
    if whole and system.is_wide():
        x, y = system.new_vector(), system.new_vector()
        for column, unit in enumerate(np.eye(len(dense))):
            x.array[:] = unit
            system.whole.shell.mult(x, y)
            dense[:, column] = y.array_r
    units, width = system.unit, len(system.fields)
    dense = dense.reshape(-1, width, len(dense) // width, width).transpose(1, 0, 3, 2)
    return dense * units[:, None, None, None] / units[:, None]


@contextlib.contextmanager
def simulation_of(case, overrides=None, comm=None):
    from mpi4py import MPI

    from surfsnes.runner import simulating
    from surfsnes.stopping import Deadline

    with simulating(load(case, overrides), comm or MPI.COMM_SELF, Deadline()) as timeline:
        timeline.simulation.solver.set_up()
        yield timeline.simulation


def doubts_of(simulation):
    from surfsnes.output.understood import case_doubts, start_doubts

    return [*case_doubts([simulation.model.case]), *start_doubts(simulation)]


def every_term(mesh):
    """A case with every soil model, boundary type, isotherm and other term in it at once."""
    dimension = len(mesh["cells"]) if "cells" in mesh else 2
    common = {"bulk_density": 1.5, "dispersivity": [0.1, 0.02], "theta_r": 0.03, "theta_s": 0.4}
    tensor = (0.1 * np.eye(dimension) + 0.02).tolist()
    area = {"model": "polynomial", "coefficients": [9, -4, -5]}
    point = [0.5] * (dimension - 1)
    case = {
        "units": {"length": "m", "time": "d", "mass": "g"},
        "mesh": mesh,
        "soil": {
            "fine": common | {"alpha": "2 + z", "n": 1.6, "Ks": tensor, "specific_storage": 1e-3},
            "entry": common
            | {"where": "0.2 < z < 0.4", "alpha": 2, "n": 2.2, "air_entry": 0.03}
            | {"Ks": [0.2] * (dimension - 1) + [0.1], "interfacial_area": area},
            "gardner": common
            | {"where": "0.4 < z < 0.6", "model": "gardner", "alpha": 2, "Ks": 0.3},
            "corey": common
            | {"where": "0.6 < z < 0.8", "model": "brooks_corey", "lambda": 0.6}
            | {"air_entry": 0.1, "Ks": "0.1 + 0.1 * z"},
            "haverkamp": common
            | {"where": "z > 0.8", "model": "haverkamp", "alpha": 0.4, "beta": 2}
            | {"A": 0.2, "gamma": 3, "Ks": 0.1},
        },
        "solute": {
            "a": {
                "D": 1e-3,
                "diffusion": 0.02,
                "surface_tension": {"a": 1, "b": 0.15},
                "sorption": {"model": "langmuir", "s_max": 0.3, "K_L": 0.5},
                "air_water": {"gamma_max": 1e-5},
                "decay": {"liquid": 0.1, "sorbed": 0.05, "air_water": 0.2},
                "reaction": "0.2 * theta * a * b / (1 + a)",
            },
            "b": {
                "diffusion": 0.01,
                "sorption": {"model": "freundlich", "Kf": 0.1, "exponent": 0.7},
                "air_water": {"gamma_max": 2e-5, "a": 2},
                "reaction": "-0.1 * theta * a",
            },
            "c": {"sorption": {"model": "linear", "Kd": "0.1 * z"}},
        },
        "initial": {"head": "0.15 - z", "solute": {"a": "1 + z", "b": 0.5, "c": "z"}},
        "boundary": {
            "surface": {
                "on": "top",
                "water": {"type": "atmospheric", "min_head": -1.5}
                | {"rain": {"times": [0.2, 9], "values": [0.8, 0]}, "evaporation": 0.05},
                "solute": {"a": inflow(3), "b": flux(0.01)},
            },
            "base": {
                "on": "bottom",
                "water": {"type": "free_drainage"},
                "solute": {"c": fixed(0.2)},
            },
        },
        "source": {"leak": {"where": "z > 0.5", "water": "0.01 * t", "solute": {"b": 0.02}}},
        "well": {
            "pump": {"at": [*point, 0.7], "water": {"type": "rate", "value": -0.002}},
            "pipe": {"from": [*point, 0.1], "to": [*point, 0.2], "water": head("0.3 - z")}
            | {"solute": {"a": fixed(2), "c": inflow(1)}},
        },
        "time": {"end": 0.4, "step": 0.1},
        "output": {
            "probes": {"middle": [*point, 0.5]},
            "lines": {"diagonal": {"from": [0] * dimension, "to": [1] * dimension, "points": 9}},
        },
    }
    if dimension > 1:
        case["boundary"]["face"] = {"on": "right", "water": {"type": "seepage"}}
        case["boundary"]["stream"] = {"on": "left", "where": "z < 0.4", "water": head("0.25 - z")}
    return case


def every_process(mesh):
    """`every_term` with roots, a pond, hysteresis, slow sites, immobile water and a chain."""
    case = every_term(mesh)
    soils, solutes, sky = case["soil"], case["solute"], case["boundary"]["surface"]["water"]
    soils["fine"] |= {"hysteresis": {"alpha_wetting": "4 + 2 * z"}, "n": 2.2}
    soils["entry"] |= {"air_entry": 0, "hysteresis": {"alpha_wetting": 3, "start": "wetting"}}
    soils["gardner"] |= {"model": "durner", "n": 2.1, "w2": 0.2, "alpha2": 8, "n2": 3}
    soils["corey"] = {k: v for k, v in soils["corey"].items() if k not in ("lambda", "air_entry")}
    soils["corey"] |= {"model": "kosugi", "median_suction": 0.8, "sigma": 0.9}
    for name in ("entry", "haverkamp"):
        soils[name]["immobile"] = {"theta": 0.1, "exchange": 0.5, "mobile_sites": 0.6}
    slow = {"equilibrium_fraction": 0.4, "rate": 3}
    solutes["a"] |= {"viscosity": "1 + 0.1 * a + 0.05 * c"}
    solutes["a"]["surface_tension"]["cmc"] = 1.75
    solutes["a"]["air_water"] |= slow | {"competes": True}
    solutes["a"]["sorption"] |= slow
    solutes["b"] |= {"parents": {"a": 0.6}, "decay": {"liquid": 0.3, "sorbed": 0.1}}
    solutes["b"]["air_water"]["competes"] = True
    solutes["b"]["sorption"] |= slow
    solutes["c"] |= {"parents": {"a": 0.2, "b": 0.5}, "air_water": {"Kaw": 1e-5}}
    sky["surface_storage"] = 0.03
    stress = {"h1": -0.05, "h2": -0.2, "h3_high": -0.4, "h3_low": -0.5, "h4": -3}
    stress |= {"rate_high": 0.1, "rate_low": 0.01}
    grass = {"on": "top", "density": "max(z - 0.5 + t, 0)", "transpiration": 0.04, "stress": stress}
    case["roots"] = {"grass": grass | {"compensation": 0.3, "solute": {"a": 0.5, "c": 1}}}
    case["roots"]["grass"]["max_concentration"] = {"c": 0.75}
    solutes["b"]["surface_tension"] = {"a": 2, "b": 0.05, "cmc": 3}
    place = case["well"]["pump"].pop("at")
    case["well"]["pump"] |= {"from": [*place[:-1], 0.45], "to": [*place[:-1], 0.85]}
    return case


def every_field_process(mesh):
    """`every_process` with heat, vapour, second pore systems, covers, salt, gas and attachment."""
    case = every_process(mesh)
    soils, solutes, top = case["soil"], case["solute"], case["boundary"]["surface"]
    cracks = {"fraction": 0.1, "theta_r": 0, "theta_s": 0.5, "alpha": 6, "n": 2.5, "Ks": 3}
    soils["haverkamp"] |= {"macropores": cracks | {"transfer": 2, "rate": 0.5}}
    del soils["haverkamp"]["immobile"]
    aggregates = {
        "theta_r": 0.02,
        "theta_s": 0.2,
        "transfer": 0.8,
        "exchange": 0.3,
        "mobile_sites": 0.7,
    }
    soils["corey"] |= {"matrix": aggregates, "thermal": {"dispersivity": 0.05}}
    soils["gardner"] |= {"matrix": aggregates | {"alpha": 1, "n": 1.7}}
    soils["fine"]["hysteresis"] |= {"theta_s_wetting": 0.36, "loops": "closed"}
    soils["entry"]["hysteresis"] |= {"theta_s_wetting": 0.37}
    case["heat"] = {"viscosity": True, "surface_tension": True, "vapour": True}
    case["initial"]["temperature"] = "5 + 20 * z"
    solutes["a"]["decay"] |= {"activation_energy": 60, "moisture": {"exponent": 0.7, "head": -0.1}}
    solutes["c"] |= {"gas": {"henry": 0.3, "diffusion": 0.5}, "decay": {"gas": 0.2}}
    straining = {"grain": 0.1, "exponent": 0.4}
    solutes["b"]["attachment"] = {
        "rate": 2,
        "detachment": 0.5,
        "capacity": 0.4,
        "straining": straining,
    }
    top["solute"]["c"] = {"type": "volatile", "layer": 2, "air": 0.1}
    top["heat"], point = inflow(30), case["output"]["probes"]["middle"]
    top["water"]["snow"] = {"temperature": {"times": [0.1, 9], "values": [-1, 4]}, "melt": 0.1}
    top["water"]["irrigation"] = {"at": point, "head": -0.1, "rate": 0.05, "duration": 0.13}
    drains = {
        "height": 0.05,
        "spacing": 3,
        "K": 1,
        "barrier": -1,
        "radius": 0.05,
        "resistance": 0.5,
    }
    case["boundary"]["base"] |= {"water": {"type": "drains", **drains}, "heat": fixed(8)}
    grass = case["roots"]["grass"]
    del grass["transpiration"]
    grass |= {"leaf_area": "1 + t", "interception": 0.02, "stress": {"h50": -0.8, "p": 3}}
    grass |= {"osmotic": {"c": 0.2}, "salt_stress": {"h50": -0.4, "p": 2}}
    grass["active"] = {"c": {"demand": 0.2, "half_saturation": 0.3, "compensation": 0.2}}
    grass["active"]["c"]["follows_transpiration"] = True
    return case
