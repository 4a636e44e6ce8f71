"""Nothing takes solute that is not there."""

import numpy as np
import pytest

from tests.support import COUPLINGS, DATA, flux, head, inflow, scheme

STILL = DATA / "faults" / "zero_order_negative.toml"
SOURCE = {"solute.c": {}, "source.sink.solute.c": -0.02}
SHARED = {"solute.c.reaction": 0.005, "source.sink.solute.c": -0.015}
NAMED = [
    {"solver.linearization": name, "solver.coupling": coupling, "time.step": 0.5}
    for name, coupling in zip(("newton", "picard", "lscheme"), COUPLINGS, strict=True)
]


@pytest.mark.parametrize(
    "solver", [{}, {"time.step": 0.4}, {"mesh.discretization": "mpfa"}, *NAMED]
)
@pytest.mark.parametrize(("loss", "reacted"), [({}, 4), (SOURCE, 0), (SHARED, 1)])
def test_a_constant_loss_ends_with_the_solute(solve, loss, reacted, solver):
    """θ dc/dt = −0.02 from c = 1, with θ = 0.4, in 10 cm."""
    result = solve(STILL, loss | solver)
    probes, balance = result.table("probes"), result.table("balance")
    assert probes["p.c"] == pytest.approx(np.maximum(1 - probes["time"] / 20, 0), abs=1e-6)
    assert balance["c.reaction"][-1] == pytest.approx(-reacted, abs=1e-6)
    assert balance.get("c.sink", [0])[-1] == pytest.approx(reacted - 4, abs=1e-6)
    assert result.summary["steps"] < 200


@pytest.mark.parametrize("sorption", [{}, {"model": "freundlich", "Kf": 0.2, "exponent": 0.6}])
def test_a_plume_ends_where_its_loss_has_used_it_up(solve, sorption):
    """In steady flow, q c' = −R: c falls to 0 within q/R = 5 cm of the inlet."""
    keys = {"mesh.cells": [200], "initial": {"head": 1}, "soil.s.Ks": 0.1, "time.end": 300}
    keys["boundary.top"] = {"on": "top", "water": head(1), "solute": {"c": inflow(1)}}
    keys |= {"boundary.base.water.value": 1, "soil.s.dispersivity": 0.02, "soil.s.bulk_density": 1}
    result = solve(STILL, keys | {"solute.c.sorption": sorption or None})
    z = result.coordinates[:, 0]
    assert result.fields["c"] == pytest.approx(np.maximum(z / 5 - 1, 0), abs=0.01)
    assert result.fields["c"].min() >= 0 and result.fields["c"][z < 4.5].max() == 0
    assert result.table("fluxes")["c.base"][-1] == 0
    assert result.summary["balance_error"]["c"] < 1e-9 and result.summary["iterations"] < 4000


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
def test_a_flux_out_becomes_what_diffusion_can_bring(solve, discretization):
    """Against a face at c = 0, a slab loses 2 c₀ √(θ D t/π) (Crank 1975)."""
    keys = {"solute.c": {"D": 0.02}, "mesh.cells": [200], "mesh.discretization": discretization}
    result = solve(STILL, keys | {"boundary.top": {"on": "top", "solute": {"c": flux(-100)}}})
    expected = 2 * np.sqrt(0.4 * 0.02 * 30 / np.pi)
    assert result.table("balance")["c.top"][-1] == pytest.approx(-expected, rel=5e-3)
    assert result.fields["c"].min() >= 0


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("linearization", ["newton", "picard", "lscheme"])
def test_each_scheme_settles_where_the_solute_runs_out(solve, linearization, coupling):
    """Iterates can cycle at the edge of the empty zone. `auto` backtracks, and is the measure."""
    for seed in range(3):
        draw = np.random.default_rng([seed, len(linearization), len(coupling)]).uniform
        keys = {
            "solute.c.D": 10 ** draw(-3.5, -2.3),
            "initial.solute.c": 10 ** draw(-2.5, -1.5),
            "source.upper.solute.c": f"{10 ** draw(-1.5, -0.7)} * cos(4 / 3 * pi * z) * sin(x)",
            "time": {"end": 0.4, "step": 0.05},
        }
        found, auto = (
            solve("paper_1a", keys | scheme(*own, cells=8, condition="off")).fields["c"]
            for own in ((linearization, coupling), ("auto",))
        )
        assert abs(found.min()) < 1e-9
        np.testing.assert_allclose(found, auto, rtol=0, atol=2e-5)


def test_the_lscheme_finishes_example_1b_although_its_solute_runs_out(solve):
    result = solve("paper_1b", {"time.step": 1 / 40, "solver.condition": "off"})
    assert (result.fields["c"] < 1e-12).sum() > 38
    # Version 0.2.0 let c fall below 0, and took 746.
    assert result.summary["iterations"] == pytest.approx(746, rel=0.02)
