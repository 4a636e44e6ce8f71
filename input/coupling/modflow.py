"""Soil columns that hand recharge and PFOA to MODFLOW 6, and take its water table back.

    python modflow.py LIBMF6 [FOLDER]

It needs flopy, modflowapi, and the library libmf6 of conda-forge's modflow6. A strip of aquifer
drains to a river. Each of its cells has a column above it, and the farthest holds PFOA. The columns
end above the highest water table, so that the two programs share no soil. Units are m, d and mg.
"""

import sys
from pathlib import Path

import flopy
import numpy as np
from modflowapi import ModflowApi

import surfsnes
from surfsnes.bmi import Bmi

CELLS, WIDTH, STEP, STEPS = 5, 40.0, 10.0, 146
RIVER, BASE, GROUND, YIELD = 8.0, 10.0, 12.0, 0.25
GAINED = "soil_{}_{}__time_integral_of_{}_inflow_rate"


def column(is_polluted: bool) -> Bmi:
    rain = "0.0012 * (1 + 0.8 * sin(2 * pi * t / 365))"
    soil = {"texture": "sandy_loam", "bulk_density": "1.5 kg/L", "organic_carbon": "0.2 %"}
    case = {
        "units": {"length": "m", "time": "d", "mass": "mg"},
        "mesh": {"lower": [BASE], "upper": [GROUND], "cells": [80]},
        "soil": {"loam": soil | {"dispersivity": 0.1}},
        "solute": {"pfoa": {"compound": "PFOA"}},
        "initial": {"head": -0.6, "total": {"pfoa": f"{1e-7 * is_polluted} * (depth < 0.5)"}},
        "boundary": {
            "surface": {"on": "top", "water": {"type": "flux", "value": rain}},
            "base": {"on": "bottom", "water": {"type": "head", "value": RIVER - BASE}},
        },
        "time": {"end": STEP * STEPS},
    }
    (model := Bmi()).initialize(surfsnes.load(case))
    return model


def aquifer(library: str, folder: Path) -> ModflowApi:
    mf6, cells = flopy.mf6, [(0, 0, i) for i in range(CELLS)]
    simulation = mf6.MFSimulation(sim_ws=str(folder))
    mf6.ModflowTdis(simulation, perioddata=[(STEP * STEPS, STEPS, 1.0)])
    flow = mf6.ModflowGwf(simulation, modelname="flow")
    plume = mf6.ModflowGwt(simulation, modelname="plume")
    for model in (flow, plume):
        tight = {"outer_dvclose": 1e-10, "inner_dvclose": 1e-12, "rcloserecord": 1e-9}
        keys = {"outer_maximum": 200, "linear_acceleration": "bicgstab", **tight}
        solver = mf6.ModflowIms(simulation, filename=f"{model.name}.ims", **keys)
        simulation.register_ims_package(solver, [model.name])
    grid = {"nrow": 1, "ncol": CELLS, "delr": WIDTH, "delc": 1.0, "top": BASE, "botm": 0.0}
    mf6.ModflowGwfdis(flow, **grid)
    mf6.ModflowGwfic(flow, strt=RIVER)
    mf6.ModflowGwfnpf(flow, icelltype=1, k=3.0)
    mf6.ModflowGwfsto(flow, iconvert=1, ss=0.0, sy=YIELD, transient={0: True})
    mf6.ModflowGwfghb(flow, stress_period_data=[(cells[0], RIVER, 5.0)], pname="river")
    clean = {"auxiliary": "c", "stress_period_data": [(cell, 0.0, 0.0) for cell in cells]}
    mf6.ModflowGwfwel(flow, pname="recharge", **clean)
    mf6.ModflowGwtdis(plume, **grid)
    mf6.ModflowGwtic(plume, strt=0.0)
    mf6.ModflowGwtadv(plume)
    mf6.ModflowGwtmst(plume, porosity=YIELD)
    # The solute comes as a mass of its own, so water that rises into a column must take none.
    mf6.ModflowGwtssm(plume, sources=[("recharge", "AUXMIXED", "c")])
    mf6.ModflowGwtsrc(plume, stress_period_data=[(cell, 0.0) for cell in cells], pname="leachate")
    mf6.ModflowGwfgwt(simulation, exgtype="GWF6-GWT6", exgmnamea="flow", exgmnameb="plume")
    simulation.write_simulation(silent=True)
    (api := ModflowApi(library, working_directory=str(folder))).initialize()
    return api


def couple(library: str, folder: Path) -> dict[str, float]:
    """Returns the books of both programs, per metre of the strip."""
    columns, api = [column(i == CELLS - 1) for i in range(CELLS)], aquifer(library, folder)
    head, c = api.get_value_ptr("FLOW/X"), api.get_value_ptr("PLUME/X")

    def read(*names: str) -> np.ndarray:
        return WIDTH * np.array([[own.get_value_ptr(n)[0] for own in columns] for n in names])

    def stored() -> np.ndarray:
        below = WIDTH * YIELD * np.array([head, head * c])
        return (read("soil_water__volume", "soil_pfoa__mass") + below).sum(axis=1)

    leaving = GAINED.format("base", "water", "volume"), GAINED.format("base", "pfoa", "mass")
    first, to_river, mound = stored(), np.zeros(2), []
    for step in range(1, STEPS + 1):
        before = read(*leaving)
        for own, level in zip(columns, head, strict=True):
            own.set_value("soil_base_water__pressure_head", np.array([level - BASE]))
            own.update_until(step * STEP)
        api.prepare_time_step(STEP)
        water, pfoa = (before - read(*leaving)) / STEP
        api.get_value_ptr("FLOW/RECHARGE/Q")[:] = water
        api.get_value_ptr("PLUME/LEACHATE/SMASSRATE")[:] = pfoa
        api.do_time_step()
        api.finalize_time_step()
        mound.append(head[-1])
        outflow = -api.get_value_ptr("FLOW/RIVER/SIMVALS")[0]
        to_river += STEP * np.array([outflow, max(outflow, 0) * c[0]])
    rain, gained = read(GAINED.format("surface", "water", "volume")).sum(), stored() - first
    books = {
        "rain, m³": rain,
        "water to the river, m³": to_river[0],
        "top of the water table, m": np.mean(mound[STEPS // 2 :]),
        "PFOA at first, mg": first[1],
        "PFOA in the aquifer, mg": WIDTH * YIELD * head @ c,
        "PFOA to the river, mg": to_river[1],
        "error of the water's balance": (gained[0] + to_river[0] - rain) / rain,
        "error of PFOA's balance": (gained[1] + to_river[1]) / first[1],
    }
    for model in (api, *columns):
        model.finalize()
    return books


if __name__ == "__main__":
    for label, number in couple(sys.argv[1], Path(*sys.argv[2:] or ["output/modflow"])).items():
        print(f"{label:30} {number:.4g}")
