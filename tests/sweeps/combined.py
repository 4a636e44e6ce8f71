"""Seeded random sites that combine the site processes, in cm, d and mg."""

import itertools
import math
import random

from tests.sweeps.sites import SOILS, rounded

# Szyszkowski's a in mg/cm³ and b, the molar mass and the cmc: about those of PFOS, PFOA and SDS.
SURFACTANTS = [
    ("pfos", 0.00365, 0.12, 500, 0.15),
    ("pfoa", 0.062, 0.19, 414, 1.5),
    ("sds", 0.05, 0.15, 288, 2.3),
]


class Draw(random.Random):
    def has(self, feature, chance):
        """The feature's name is for the reader."""
        return self.random() < chance

    def even(self, low, high):
        return rounded(self.uniform(low, high))

    def log(self, low, high):
        return rounded(math.exp(self.uniform(math.log(low), math.log(high))))


def soil(rng):
    theta_r, theta_s, alpha, n, ks = rng.choice(SOILS[:8])
    alpha, n = (
        rounded(alpha * rng.lognormvariate(0, 0.3)),
        rounded(1 + (n - 1) * rng.lognormvariate(0, 0.15)),
    )
    made = {
        "theta_r": theta_r,
        "theta_s": theta_s,
        "Ks": rounded(ks * rng.lognormvariate(0, 0.7)),
        "bulk_density": 1500,
        "dispersivity": rng.even(2, 10),
    }
    if rng.has("immobile", 0.25):
        made["immobile"] = {
            "theta": rng.even(0.02, 0.1),
            "exchange": rng.log(0.005, 1),
            "mobile_sites": rng.even(0.3, 1),
        }
    if rng.has("durner", 0.17):
        return made | {
            "model": "durner",
            "alpha": rounded(alpha / 2),
            "n": n,
            "w2": rng.even(0.03, 0.3),
            "alpha2": rng.log(0.1, 0.5),
            "n2": rng.even(1.8, 3),
        }
    if rng.has("kosugi", 0.2):
        m = 1 - 1 / n
        return made | {
            "model": "kosugi",
            "median_suction": rounded((2 ** (1 / m) - 1) ** (1 / n) / alpha),
            "sigma": rounded(min(2.5, math.sqrt((1 - m) * math.log((2 ** (1 / m) - 1) / m)) * 1.2)),
        }
    if rng.has("hysteresis", 0.4):
        made["hysteresis"] = {
            "alpha_wetting": rounded(alpha * rng.uniform(1.3, 2.5)),
            "start": rng.choice(["drying", "wetting"]),
        }
    return made | {"alpha": alpha, "n": n}


def slow(rng, feature):
    return (
        {"equilibrium_fraction": rng.even(0, 0.8), "rate": rng.log(0.01, 5)}
        if rng.has(feature, 0.35)
        else {}
    )


def sorption(rng, c):
    kd = rng.log(0.05, 3) * 1e-3
    if rng.has("freundlich", 0.3):
        exponent = rng.even(0.7, 1)
        return {
            "model": "freundlich",
            "Kf": rounded(kd * c ** (1 - exponent)),
            "exponent": exponent,
        } | slow(rng, "kinetic")
    if rng.has("langmuir", 0.15):
        return {"model": "langmuir", "s_max": rounded(kd * c), "K_L": rounded(2 / c)} | slow(
            rng, "kinetic"
        )
    return {"model": "linear", "Kd": rounded(kd)} | slow(rng, "kinetic")


def solutes(rng):
    """Each solute's keys, and its concentration in the source."""
    made, source = {}, {}
    count = rng.choice([0, 1, 1, 2, 2])
    competes = count > 1 and rng.has("competition", 0.8)
    for name, a, b, molar_mass, cmc in rng.sample(SURFACTANTS, count):
        source[name] = (
            rounded(cmc * rng.uniform(1.1, 3))
            if count == 1 and rng.has("above_cmc", 0.4)
            else rounded(a * rng.log(0.01, 3))
        )
        made[name] = {
            "diffusion": 0.45,
            "surface_tension": {"a": a, "b": b, "cmc": cmc},
            "sorption": sorption(rng, source[name]),
            "air_water": {"molar_mass": molar_mass, "competes": competes}
            | slow(rng, "slow_interface"),
        }
        if rng.has("viscosity", 0.25):
            made[name]["viscosity"] = f"1 + {rounded(rng.uniform(0.1, 2) / source[name])} * c"
    if not made:
        source["tracer"], made["tracer"] = 1e-3, {"diffusion": 1, "sorption": sorption(rng, 1e-3)}
    if rng.has("chain", 0.4):
        daughter = next(iter(made))
        source["precursor"], rate = source[daughter], rng.log(0.002, 0.3)
        made["precursor"] = {
            "diffusion": 0.4,
            "sorption": sorption(rng, source[daughter]),
            "decay": {"liquid": rate, "sorbed": rounded(rate / 5)},
        }
        made[daughter]["parents"] = {"precursor": rng.even(0.2, 1)}
    return made, source


def site(kind, seed):
    rng = Draw(f"{kind} {seed}")
    is_column = kind == "column"
    depth, days = rng.choice([100, 200, 400]), 8 if is_column else 3
    edges = [-1e9, *sorted(depth * k / 10 for k in rng.sample(range(2, 10), rng.randrange(3))), 1e9]
    soils = {
        f"layer{i}": soil(rng) | {"where": f"{low} <= z < {high}"}
        for i, (low, high) in enumerate(itertools.pairwise(edges))
    }
    times, mean = list(range(1, days + 1)), rng.choice([0.5, 2, 5])
    rain = [
        rounded(rng.expovariate(1 / mean)) if day == 1 or rng.random() < 0.3 else 0 for day in times
    ]
    demand = [rng.uniform(0.05, 0.6) for _ in times]
    made, source = solutes(rng)
    mesh = {"lower": [0], "upper": [depth]}
    if not is_column:
        mesh = {
            "lower": [0, 0],
            "upper": [200, depth],
            "cells": [12, 24],
            "discretization": "mpfa" if rng.has("mpfa", 0.3) else "fem",
        }
        if rng.has("axisymmetric", 0.5):
            mesh["axisymmetric"] = True
        if rng.has("graded", 0.6):
            mesh["finest"] = {"top": rng.log(0.3, 2)}
        if rng.has("simplex", 0.3):
            mesh["shape"] = "simplex"
    elif not rng.has("own_mesh", 0.35):
        mesh["cells"] = [100]
        if rng.has("graded", 0.6):
            mesh["finest"] = {"top": rng.log(0.05, 0.5)}
    case = {
        "units": {"length": "cm", "time": "d", "mass": "mg"},
        "mesh": mesh,
        "soil": soils,
        "solute": made,
    }
    share = 1
    if rng.has("roots", 0.5):
        share = rng.uniform(0.1, 0.5)
        case["roots"] = {
            "crop": {
                "density": f"max(z - {depth - rng.choice([20, 40, 80])}, 0)",
                "transpiration": {
                    "times": times,
                    "values": [rounded(e * (1 - share)) for e in demand],
                },
                "stress": {
                    "h1": -10,
                    "h2": -25,
                    "h3_high": -300,
                    "h3_low": -900,
                    "h4": -8000,
                    "rate_high": 0.5,
                    "rate_low": 0.1,
                },
                "compensation": rng.even(0.3, 0.9) if rng.has("compensation", 0.4) else 1,
                "solute": {name: rng.choice([0, 0.3, 1]) for name in made},
            }
        }
    water = {
        "type": "atmospheric",
        "min_head": -rng.choice([1e4, 1.5e4, 1e5]),
        "rain": {"times": times, "values": rain},
        "evaporation": {"times": times, "values": [rounded(e * share) for e in demand]},
    }
    if rng.has("pond", 0.45):
        water["surface_storage"] = rng.log(0.2, 10)
    stop = rng.randrange(1, days)
    top = {
        "on": "top",
        "water": water,
        "solute": {
            name: {"type": "inflow", "value": {"times": [stop, days], "values": [c, 0]}}
            for name, c in source.items()
        },
    }
    table = rounded(rng.uniform(0, 0.5) * depth)
    has_table = rng.has("water_table", 0.45)
    base = (
        {"type": "head", "value": table}
        if has_table
        else {"type": "seepage" if rng.has("seepage", 0.2) else "free_drainage"}
    )
    case["initial"] = {"head": f"max({table} - z, -150)" if has_table else -rng.log(30, 1000)}
    if rng.has("old_spill", 0.3):
        case["initial"]["solute"] = {
            name: f"{c} * exp((z - {depth}) / 20)" for name, c in source.items()
        }
    case["boundary"] = {"top": top, "base": {"on": "bottom", "water": base}}
    if rng.has("well", 0.2 if is_column else 0.6):
        x, area = (
            ([], 1)
            if is_column
            else ([0], math.pi * 200**2 / 10)
            if mesh.get("axisymmetric")
            else ([100], 40)
        )
        if has_table and table > 20 and rng.has("drain", 0.5):
            well = {
                "at": [*x, rounded(table / 2)],
                "water": {"type": "head", "value": rounded(table / 4)},
            }
        else:  # A buried dripper or a leak, well below what the soil can take.
            rate = rounded(area * min(rng.log(0.1, 1), *(s["Ks"] / 10 for s in soils.values())))
            well = {
                "from": [*x, depth * 0.6],
                "to": [*x, depth * 0.8],
                "water": {"type": "rate", "value": rate},
                "solute": {name: {"type": "inflow", "value": c} for name, c in source.items()},
            }
        case["well"] = {"well": well}
    x = [] if is_column else [50]
    case["time"] = {"end": days}
    case["output"] = {
        "fields": False,
        "every": 1,
        "probes": {"shallow": [*x, depth - 10]},
        "lines": {"profile": {"from": [*x, 0], "to": [*x, depth], "points": 401}},
    }
    return case
