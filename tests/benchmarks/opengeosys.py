"""The block and the trench in OpenGeoSys, with the fastest settings found for it."""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from surfsnes.mesh.cells import cell_type
from tests.benchmarks.measure import timed
from tests.support import INPUT


def executable():
    return shutil.which("ogs", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")


def _element(tag, content):
    """A dict gives the children, a list repeats one, and "@name" is an attribute."""
    element = ElementTree.Element(tag)
    if not isinstance(content, dict):
        element.text = str(content)
    for key, items in content.items() if isinstance(content, dict) else ():
        if key.startswith("@"):
            element.set(key[1:], items)
        else:
            element.extend(
                _element(key, i) for i in (items if isinstance(items, list) else [items])
            )
    return element


def _constants(**values):
    return [{"name": name, "type": "Constant", "value": value} for name, value in values.items()]


def _medium(soil):
    """With unit density, viscosity and gravity, pressure is head and permeability is Ks."""
    curve = {
        "residual_liquid_saturation": soil["theta_r"] / soil["theta_s"],
        "residual_gas_saturation": 0,
        "exponent": 1 - 1 / soil["n"],
    }
    retention = {"name": "saturation", "type": "SaturationVanGenuchten", "p_b": 1 / soil["alpha"]}
    mualem = {"name": "relative_permeability", "type": "RelativePermeabilityVanGenuchten"}
    mualem["minimum_relative_permeability_liquid"] = 1e-15
    solid = _constants(
        permeability=soil["Ks"], porosity=soil["theta_s"], storage=0, reference_temperature=293
    )
    water = {
        "type": "AqueousLiquid",
        "properties": {"property": _constants(density=1, viscosity=1)},
    }
    properties = {"property": [*solid, retention | curve, mualem | curve]}
    return {"@id": "0", "phases": {"phase": water}, "properties": properties}


def _project(case, steps, start, top, damping):
    end, dimension = case["time"]["end"], len(case["mesh"]["cells"])
    process = {
        "name": "flow",
        "type": "RICHARDS_FLOW",
        "mass_lumping": "true",
        "integration_order": 2,
    }
    process["process_variables"] = {"process_variable": "head"}
    process["specific_body_force"] = "0 " * (dimension - 1) + "-1"
    stepping = {"type": "FixedTimeStepping", "t_initial": 0, "t_end": end}
    stepping["timesteps"] = {"pair": {"repeat": steps, "delta_t": end / steps}}
    loop = {"@ref": "flow", "nonlinear_solver": "picard", "time_stepping": stepping}
    loop["convergence_criterion"] = {"type": "DeltaX", "abstol": 1e-6, "norm_type": "INFINITY_N"}
    loop["time_discretization"] = {"type": "BackwardEuler"}
    output = {"type": "VTK", "prefix": "result", "variables": {"variable": "head"}}
    output["timesteps"] = {"pair": {"repeat": 1, "each_steps": steps}}
    walls = [("top", top[0], "top"), ("wt", "Dirichlet", "start")]
    walls = [dict(zip(("mesh", "type", "parameter"), wall, strict=True)) for wall in walls]
    head = {"name": "head", "components": 1, "order": 1, "initial_condition": "start"}
    head["boundary_conditions"] = {"boundary_condition": walls}
    formulas = {"start": start, "top": top[1]}
    picard = {"name": "picard", "type": "Picard", "max_iter": 100, "linear_solver": "cg"}
    picard |= {"anderson": {"depth": 5}, **damping}
    cg = {
        "solver_type": "CG",
        "precon_type": "DIAGONAL",
        "max_iteration_step": 10000,
        "error_tolerance": 1e-8,
    }
    return {
        "meshes": {"mesh": ["bulk.vtu", "top.vtu", "wt.vtu"]},
        "processes": {"process": process},
        "media": {"medium": _medium(*case["soil"].values())},
        "time_loop": {"processes": {"process": loop}, "output": output},
        "parameters": {
            "parameter": [
                {"name": n, "type": "Function", "expression": e} for n, e in formulas.items()
            ]
        },
        "process_variables": {"process_variable": head},
        "nonlinear_solvers": {"nonlinear_solver": picard},
        "linear_solvers": {"linear_solver": {"name": "cg", "eigen": cg}},
    }


def _write_grid(path, points, numbers):
    """The cells between the nodes of an array of node numbers."""
    kind = cell_type(numbers.ndim, 2**numbers.ndim)
    corners = [
        numbers[tuple(slice(1, None) if up else slice(-1) for up in at)] for at in kind.vertices
    ]
    used, cells = np.unique(np.stack(corners, axis=-1), return_inverse=True)
    cells = cells.reshape(-1, kind.corners)[:, kind.meshio_order]
    ids = {"bulk_node_ids": used.astype(np.uint64)}
    meshio.write_points_cells(path, points[used], [(kind.name, cells)], ids)


def run(name, cells):
    case = tomllib.loads((INPUT / f"{name}.toml").read_text())
    shape = np.add(cells, 1)
    points = np.indices(shape).reshape(len(cells), -1).T / cells * case["mesh"]["upper"]
    points, numbers = (
        np.pad(points, ((0, 0), (0, 3 - len(cells)))),
        np.arange(len(points)).reshape(shape),
    )
    if name == "block":
        middle = slice(cells[0] // 4, 3 * cells[0] // 4 + 1)
        patches = numbers[middle, middle, -1], numbers[:, :, 0]
        project = _project(case, 20, "-z", ("Neumann", "0.1"), {"damping": 0.5})
    else:
        patches = numbers[: cells[0] // 2 + 1, -1], numbers[-1, : cells[1] // 3 + 1]
        project = _project(case, 9, "1 - y", ("Dirichlet", "-2 + 2.2 * min(16 * t, 1)"), {})
    with tempfile.TemporaryDirectory() as folder:
        for part, nodes in zip(("bulk", "top", "wt"), (numbers, *patches), strict=True):
            _write_grid(f"{folder}/{part}.vtu", points, nodes)
        ElementTree.ElementTree(_element("OpenGeoSysProject", project)).write(f"{folder}/case.prj")
        return timed(
            [executable(), "-l", "error", "case.prj"], cwd=folder, stderr=subprocess.DEVNULL
        )
