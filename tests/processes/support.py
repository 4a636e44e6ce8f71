"""Small cases in cm, d and mg, and van Genuchten's curves as the papers have them."""

import numpy as np

import surfsnes
from tests.support import head, load

LOAM = {"theta_r": 0.06, "theta_s": 0.41, "alpha": 0.022, "n": 1.6, "Ks": 25}
FEDDES = {"h1": -5, "h2": -15, "h3_high": -350, "h3_low": -350, "h4": -8000}


def soil_column(depth=10, cells=10, end=1, soil=None, gravity=True, **tables):
    mesh = {"lower": [0], "upper": [depth], "cells": [cells], "gravity": gravity}
    case = {
        "units": {"length": "cm", "time": "d", "mass": "mg"},
        "mesh": mesh,
        "time": {"end": end},
    }
    return case | {"soil": {"soil": LOAM | (soil or {})}, "initial": {"head": -100}} | tables


def bucket(**keys):
    """One level cell of 10 cm."""
    return soil_column(cells=1, gravity=False, **keys)


def ends(top=None, base=None, **of_top):
    return {"top": {"on": "top", "water": top, **of_top}, "base": {"on": "bottom", "water": base}}


def sky(rain=0, **keys):
    return ends({"type": "atmospheric", "rain": rain, "min_head": -1e5, **keys}, head(0))


def run(case, overrides=None):
    result = surfsnes.run(load(case, overrides), output=False)
    assert max(result.summary["balance_error"].values()) < 1e-9
    return result


def last(result, column, table="balance"):
    return result.table(table)[column][-1]


def saturation(psi, soil=LOAM):
    return (1 + (soil["alpha"] * np.maximum(-psi, 0)) ** soil["n"]) ** (1 / soil["n"] - 1)


def theta(psi, soil=LOAM):
    return soil["theta_r"] + (soil["theta_s"] - soil["theta_r"]) * saturation(psi, soil)


def permeability(psi, soil=LOAM):
    se, m = saturation(psi, soil), 1 - 1 / soil["n"]
    return np.sqrt(se) * (1 - (1 - se ** (1 / m)) ** m) ** 2
