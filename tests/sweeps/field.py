"""The combined sites, with the field's processes added at random."""

from tests.sweeps import combined


def site(kind, seed):
    case, rng = combined.site(kind, seed), combined.Draw(f"field {kind} {seed}")
    days = case["time"]["end"]

    def daily(low, high):
        return {
            "times": list(range(1, days + 1)),
            "values": [rng.even(low, high) for _ in range(days)],
        }

    for add in (_pore_systems, _weather, _heat, _roots, _solutes):
        add(case, rng, daily)
    base = case["boundary"]["base"]
    if base["water"]["type"] == "head" and rng.has("drains", 0.5):
        drains = {
            "height": base["water"]["value"] / 2,
            "spacing": rng.log(500, 3000),
            "K": rng.log(5, 200),
        }
        base["water"] = {"type": "drains", **drains, "barrier": -100, "radius": 5}
    return case


def _pore_systems(case, rng, _):
    for soil in case["soil"].values():
        if "hysteresis" in soil and rng.has("scanning", 0.7):
            trapped = rng.even(0, 0.2) * (soil["theta_s"] - soil["theta_r"])
            soil["hysteresis"]["theta_s_wetting"] = soil["theta_s"] - trapped
            soil["hysteresis"]["loops"] = rng.choice(["open", "closed"])
        if "immobile" in soil:
            continue
        if rng.has("macropores", 0.3):
            soil["macropores"] = {"fraction": rng.log(0.005, 0.1), "theta_r": 0, "theta_s": 0.5}
            soil["macropores"] |= {
                "alpha": rng.log(0.05, 0.3),
                "n": rng.even(1.8, 3),
                "Ks": rng.log(300, 3000),
            }
            soil["macropores"] |= {"transfer": rng.log(1e-4, 0.1), "rate": rng.log(0.01, 1)}
        elif rng.has("matrix", 0.3):
            soil["matrix"] = {
                "theta_r": 0.02,
                "theta_s": rng.even(0.1, 0.3),
                "transfer": rng.log(1e-3, 1),
            }
            soil["matrix"] |= {"exchange": rng.log(1e-3, 1), "mobile_sites": rng.even(0.2, 1)}
            if rng.has("curve", 0.5):
                soil["matrix"] |= {"alpha": rng.log(0.005, 0.03), "n": rng.even(1.2, 2)}


def _weather(case, rng, daily):
    sky, top = case["boundary"]["top"]["water"], case["mesh"]["upper"]
    if rng.has("snow", 0.3):
        sky["snow"] = {"temperature": daily(-6, 8)}
    if rng.has("irrigation", 0.3):
        sky["irrigation"] = {
            "at": [*[50] * (len(top) - 1), top[-1] - 10],
            "head": -rng.log(50, 500),
        }
        sky["irrigation"] |= {
            "rate": rng.log(1, 10),
            "duration": rng.even(0.1, 0.6),
            "lag": rng.choice([0, 0.3]),
        }


def _heat(case, rng, daily):
    if rng.has("heat", 0.5):
        case["initial"]["temperature"] = rng.even(-2, 30)
        wave = f"{rng.even(0, 25)} + {rng.even(0, 12)} * sin(2 * pi * t)"
        kind, value = rng.choice(
            [("fixed", wave), ("fixed", daily(-5, 35)), ("inflow", daily(0, 30))]
        )
        case["boundary"]["top"]["heat"] = {"type": kind, "value": value}
        case["heat"] = {
            key: rng.has(key, 0.4) for key in ("viscosity", "surface_tension", "vapour")
        }


def _roots(case, rng, daily):
    for roots in case.get("roots", {}).values():
        name, given = next(iter(case["boundary"]["top"]["solute"].items()))
        c = given["value"]["values"][0]
        if rng.has("leaves", 0.4):
            del roots["transpiration"]
            roots |= {"leaf_area": daily(0, 5), "interception": 0.025}
        if rng.has("s_shaped", 0.4):
            roots["stress"] = {"h50": -rng.log(300, 3000), "p": rng.even(2, 4)}
        if rng.has("salt", 0.4):
            roots["osmotic"] = {name: rng.log(100, 3000) / c}
            if rng.has("multiplied", 0.6):
                roots["salt_stress"] = rng.choice(
                    [{"threshold": -300, "slope": 3e-4}, {"h50": -1500, "p": 3}]
                )
        if rng.has("active", 0.4):
            keys = {"demand": rng.log(0.02, 0.5) * c, "half_saturation": rng.log(0.02, 0.5) * c}
            keys |= {
                "min_concentration": rng.choice([0, 0.02 * c]),
                "compensation": rng.choice([1, 0.4]),
            }
            roots["active"] = {name: keys}


def _solutes(case, rng, _):
    for name, solute in case["solute"].items():
        given = case["boundary"]["top"]["solute"].get(name)
        if given and rng.has("gas", 0.25):
            solute["gas"] = {"henry": rng.log(1e-3, 1), "diffusion": 6000}
            given |= {"type": "volatile", "layer": 0.5}
        if given and rng.has("attachment", 0.25):
            solute["attachment"] = {"rate": rng.log(0.1, 30), "detachment": rng.log(0.01, 1)}
            solute["attachment"]["capacity"] = rng.log(0.1, 3) * given["value"]["values"][0] / 1500
        if "decay" in solute and rng.has("pace", 0.6):
            solute["decay"]["moisture"] = {"exponent": 0.7, "head": -100}
            if "temperature" in case["initial"]:
                solute["decay"]["activation_energy"] = rng.even(30, 90)
