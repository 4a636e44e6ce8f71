#!/usr/bin/env bash
# Set surfsnes up if needed, then run a case or the tests. See `./run.sh --help`.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
venv=${SURFSNES_VENV:-$root/.venv}
python=$venv/bin/python
stamp=$venv/surfsnes-setup
route=${SURFSNES_PETSC:-auto}

usage() {
    cat <<'TEXT'
./run.sh                          set up if needed, then run the paper's Example 1B on 2 ranks
./run.sh [-n N] CASE.toml [...]   the same for any case; further arguments pass through
./run.sh COMMAND ...              the same for assess, import, fit, sample, study, plot, report, examples
./run.sh test [pytest options]    set up if needed, then run the tests; -m slow runs the longest
./run.sh setup                    only set up; afterwards .venv/bin/python runs the package

SURFSNES_PETSC=active|apt|conda|pypi   where PETSc comes from (default: the first that works)
SURFSNES_VENV=DIR                      where the environment goes (default: .venv)
TEXT
}

say() { echo "run.sh: $*" >&2; }
fail() { say "$*"; exit 1; }

as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }

may_use_apt() {
    command -v apt-get >/dev/null || return 1
    [ "$(id -u)" = 0 ] && return 0
    command -v sudo >/dev/null && { sudo -n true 2>/dev/null || { [ -t 0 ] && sudo -v; }; }
}

# Succeeds if the packages are installed, or could be.
apt_install() {
    local missing=() package
    command -v dpkg-query >/dev/null || return 1
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ ${#missing[@]} = 0 ] && return 0
    may_use_apt || return 1
    say "installing with apt-get: ${missing[*]}"
    as_root apt-get update -qq >&2 || say "some package lists could not be fetched; going on"
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

is_recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }

has_petsc() {
    is_recent "$1" && "$1" -c '
import mpi4py, numpy
from petsc4py import PETSc
assert PETSc.ScalarType is numpy.float64 and PETSc.Sys.getVersion() >= (3, 18)' 2>/dev/null
}

new_venv() {
    [ ! -e "$venv" ] || [ -e "$venv/pyvenv.cfg" ] || fail "$venv exists and is not a virtual environment"
    "$@" --clear "$venv"
}

add_to_path() {
    cat >"$("$python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/petsc-location.pth"
}

use_active() {
    has_petsc python3 || return 1
    [ "$(python3 -c 'import sys; print(sys.prefix)')" != "$venv" ] || return 0
    say "using the petsc4py of $(command -v python3)"
    new_venv python3 -m venv --system-site-packages || return 1
    # A module or an active venv may supply these from outside the base Python.
    python3 -c '
import pathlib, mpi4py, numpy, petsc4py
for module in petsc4py, mpi4py, numpy:
    print(pathlib.Path(module.__file__).parents[1])' | add_to_path
    has_petsc "$python"
}

use_apt() {
    apt_install python3-petsc4py-real python3-mpi4py python3-venv openmpi-bin \
        libopenblas0-serial ca-certificates || return 1
    is_recent /usr/bin/python3 || return 1
    new_venv /usr/bin/python3 -m venv --system-site-packages || return 1
    # The package does not put petsc4py on the path.
    printf '%s\n' /usr/lib/petscdir/petsc*/*-real/lib/python3/dist-packages | sort -V | tail -n 1 | add_to_path
    has_petsc "$python"
}

use_conda() {
    local tool
    tool=$(command -v micromamba || command -v mamba || command -v conda) || return 1
    [ ! -e "$venv" ] || [ -e "$venv/pyvenv.cfg" ] || [ -e "$venv/conda-meta" ] ||
        fail "$venv exists and is not a virtual environment"
    say "installing PETSc from conda-forge with $tool"
    rm -rf "$venv"
    "$tool" create -q -y -p "$venv" --override-channels -c conda-forge \
        'python=3.12' 'petsc=*=real*' petsc4py mpi4py openmpi pip >&2 && has_petsc "$python"
}

use_pypi() {
    apt_install build-essential libopenmpi-dev openmpi-bin libblas-dev liblapack-dev \
        python3-dev python3-venv ca-certificates || true
    command -v mpicc >/dev/null || fail "building PETSc needs MPI (mpicc), a C compiler and BLAS/LAPACK"
    local base version
    for base in python3 python3.13 python3.12 python3.11 ""; do is_recent "$base" && break; done
    [ -n "$base" ] || fail "surfsnes needs Python 3.11 or newer"
    say "building PETSc from PyPI; this takes 5 to 30 minutes"
    new_venv "$base" -m venv || return 1
    "$python" -m pip install -q --upgrade pip setuptools wheel cython numpy mpi4py >&2 || return 1
    # The two versions must match, and PETSc's own release can be ahead of petsc4py's.
    version=$("$python" -m pip index versions petsc4py 2>/dev/null | sed -n '1s/.*(\(.*\)).*/\1/p')
    PETSC_CONFIGURE_OPTIONS="--with-fc=0 COPTFLAGS=-O3 CXXOPTFLAGS=-O3 ${PETSC_CONFIGURE_OPTIONS:-}" \
        "$python" -m pip install -q "petsc==$version" >&2 &&
        "$python" -m pip install -q --no-build-isolation "petsc4py==$version" >&2 &&
        has_petsc "$python"
}

install_package() {
    say "installing surfsnes and its Python dependencies into $venv"
    # petsc4py was compiled against this major version of NumPy.
    local numpy
    numpy=$("$python" -c 'import numpy; print("numpy==" + numpy.__version__.split(".")[0] + ".*")')
    # PETSc is in place already, and pip must not build a second one where it cannot see the first.
    "$python" -c '
import sys, tomllib
project = tomllib.load(open(sys.argv[1], "rb"))["project"]
wanted = project["dependencies"] + project["optional-dependencies"]["test"]
print(*(name for name in wanted if not name.startswith(("petsc4py", "mpi4py"))), sep="\n")
' "$root/pyproject.toml" >"$venv/requirements.txt"
    "$python" -m pip install -q -r "$venv/requirements.txt" "$numpy" >&2
    "$python" -m pip install -q --no-deps -e "$root" >&2
}

setup() {
    local wanted
    wanted="$root $(cksum <"$root/pyproject.toml")"
    [ -x "$python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && return 0
    if ! has_petsc "$python"; then
        case $route in
            auto) use_active || use_apt || use_conda || use_pypi ;;
            active | apt | conda | pypi) "use_$route" ;;
            *) fail "SURFSNES_PETSC must be active, apt, conda or pypi" ;;
        esac || fail "could not set up a real-valued PETSc 3.18 or newer"
    fi
    install_package
    # As pip does for an install that is not editable.
    "$python" -m compileall -q "$root/surfsnes" >&2 || true
    say "compiling the kernels"
    "$python" -m surfsnes "$root/input/paper_1a.toml" --check --quiet
    echo "$wanted" >"$stamp"
}

# Open MPI refuses root (containers) and more ranks than cores unless told otherwise.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
# Its notice about a non-zero exit code would bury the one error message.
export OMPI_MCA_orte_execute_quiet=1

# A conda environment brings its own mpiexec.
export PATH="$venv/bin:$PATH"

ranks=2
if [ "${1:-}" = -n ]; then
    [[ ${2:-} =~ ^[1-9][0-9]*$ ]] || { say "-n needs a number of ranks"; exit 2; }
    ranks=$2
    shift 2
fi

case ${1:-} in
    -h | --help) usage ;;
    setup) setup ;;
    test)
        setup
        shift
        cd "$root"
        exec "$python" -m pytest -n "$ranks" --dist worksteal "$@"
        ;;
    import | plot | report | examples | schema | --version)
        setup
        exec "$python" -m surfsnes "$@"
        ;;
    *)
        setup
        if [ $# = 0 ] || [[ $1 == -* && " $* " != *".toml "* ]]; then
            set -- "$root/input/paper_1b.toml" "$@"
        fi
        exec mpiexec -n "$ranks" "$python" -m surfsnes "$@"
        ;;
esac
