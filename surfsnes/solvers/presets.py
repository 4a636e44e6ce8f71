"""Preconditioners as PETSc options, from the cheapest to the strongest."""

from petsc4py import PETSc

from surfsnes.solvers.options import Setting

Preset = dict[str, Setting]

# Up to these numbers of nodes, by dimension, LU is the fastest way, or the last resort.
DIRECT_FIRST = {1: 10**9, 2: 8_000, 3: 1_000}
DIRECT_LAST = {1: 10**9, 2: 500_000, 3: 50_000}
# For those of shell.py. Our own ILU is so cheap that it beats LU sooner.
OWN: Preset = {"pc_type": "shell"}
OWN_ILU_FROM = {1: 10**9, 2: 2_000, 3: 1_000}


def _factorization(kind: str, prefix: str, ordering: str) -> Preset:
    return {
        f"{prefix}pc_type": kind,
        f"{prefix}pc_factor_mat_ordering_type": ordering,
        # PETSc's threshold is absolute, and dry soil in SI units has entries far below it.
        f"{prefix}pc_factor_zeropivot": 1e-300,
        f"{prefix}pc_factor_shift_type": "none",
    }


def direct(dimension: int, ranks: int) -> Preset:
    """A column is banded as it stands. In parallel each rank factors the whole small system."""
    ordering = "rcm" if dimension == 1 else "nd"
    if ranks == 1:
        return _factorization("lu", "", ordering)
    return {"pc_type": "redundant", **_factorization("lu", "redundant_", ordering)}


def ilu(dimension: int, ranks: int) -> Preset:
    """While storage dominates, ILU(0) needs few iterations and costs a tenth of multigrid."""
    if ranks == 1:
        return _factorization("ilu", "", "natural")
    return {"pc_type": "bjacobi", **_factorization("ilu", "sub_", "natural")}


def multigrid(dimension: int, ranks: int) -> Preset:
    """For saturated zones and long steps. Sparse coarse grids keep the set-up cheap."""
    if PETSc.Sys.hasExternalPackage("hypre"):
        return {
            "pc_type": "hypre",
            "pc_hypre_boomeramg_coarsen_type": "HMIS",
            "pc_hypre_boomeramg_interp_type": "ext+i",
            "pc_hypre_boomeramg_P_max": 4,
            "pc_hypre_boomeramg_relax_type_down": "SOR/Jacobi",
            "pc_hypre_boomeramg_relax_type_up": "backward-SOR/Jacobi",
            "pc_hypre_boomeramg_no_CF": True,
        }
    return {
        "pc_type": "gamg",
        "pc_gamg_threshold": 0.02,
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "sor",
        "mg_coarse_sub_pc_factor_zeropivot": 1e-300,
    }


def field_split(flow: Preset, transport: Preset) -> Preset:
    """Flow and then transport: the water acts on a solute far more than the solute on the water."""
    preset: Preset = {"pc_type": "fieldsplit", "pc_fieldsplit_type": "multiplicative"}
    for name, inner in (("flow", flow), ("transport", transport)):
        preset[f"fieldsplit_{name}_ksp_type"] = "preonly"
        preset |= {f"fieldsplit_{name}_{option}": setting for option, setting in inner.items()}
    return preset


def ladder(
    dimension: int, nodes: int, ranks: int, *, coupled: bool, own_ilu: bool
) -> dict[str, Preset]:
    """The presets to try in turn, by name."""
    exact, cheap, strong = (preset(dimension, ranks) for preset in (direct, ilu, multigrid))
    rungs: dict[str, Preset] = {}
    if own_ilu:
        rungs["ilu"] = OWN
    if nodes > DIRECT_FIRST[dimension]:
        rungs.setdefault("ilu", field_split(cheap, cheap) if coupled else cheap)
        rungs["multigrid"] = field_split(strong, cheap) if coupled else strong
        if coupled:
            rungs["multigrid for both"] = field_split(strong, strong)
    elif coupled and dimension > 1:
        rungs["direct by field"] = field_split(exact, exact)
    if nodes <= DIRECT_LAST[dimension]:
        rungs["direct"] = exact
    return rungs
