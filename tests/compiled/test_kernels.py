import subprocess
import sys

import numpy as np
import pytest
from mpi4py import MPI

from surfsnes.arrays import Floats, Indices, Vectors, indices
from surfsnes.compiled.duals import exp, expm1, log, log1p
from surfsnes.compiled.kernels import compile_kernels, kernel
from surfsnes.compiled.records import Record
from tests.support import ROOT


class Inner(Record):
    which: Indices


class Outer(Record):
    inner: Inner
    table: Vectors
    factor: float
    row: int
    negates: bool


@kernel
def pick(of: Outer, out: Floats) -> None:
    for i, place in enumerate(of.inner.which):
        out[i] = (-1 if of.negates else 1) * of.factor * of.table[of.row, place]


@kernel
def elementary(x: Floats, out: Vectors) -> None:
    for i in range(len(x)):
        out[0, i], out[1, i] = exp(x[i]), expm1(x[i])
        out[2, i], out[3, i] = log(abs(x[i])), log1p(abs(x[i]))


@pytest.fixture
def record():
    compile_kernels(MPI.COMM_SELF)
    table = np.arange(6.0).reshape(2, 3)
    return Outer(inner=Inner(which=indices([2, 0])), table=table, factor=0.5, row=1, negates=True)


def test_a_kernel_sees_a_record_as_it_is_now(record):
    out = np.empty(2)
    pick(record, out)
    assert list(out) == [-2.5, -1.5]
    record.inner.which, record.negates = indices([1, 1]), False
    record.table[1, 1] = 9
    pick(record, out)
    assert list(out) == [4.5, 4.5]


def test_what_a_kernel_would_misread_is_refused(record):
    locked = np.empty(2)
    locked.flags.writeable = False
    for out in (np.empty(4)[::2], np.empty(2, np.int64), np.empty((1, 2)), locked, [0.0], None):
        with pytest.raises(TypeError, match="expects"):
            pick(record, out)
    for other in (record.inner, None):
        with pytest.raises(TypeError, match="expects"):
            pick(other, np.empty(2))
    for name, value in [
        ("table", record.table.T),
        ("table", np.ones((2, 2), int)),
        ("inner", record),
    ]:
        with pytest.raises(TypeError, match=name):
            setattr(record, name, value)


def test_exp_and_log_against_the_c_library(record):
    random = np.random.RandomState(0)
    x = random.choice([-1, 1], 200_000) * 10 ** random.uniform(-300, 2.84, 200_000)
    x[::2] = random.uniform(-700, 700, 100_000) * 10 ** random.uniform(-4, 0, 100_000)
    found, precise = np.empty((4, len(x))), x.astype(np.longdouble)
    elementary(x, found)
    expected = [np.exp(precise), np.expm1(precise), np.log(abs(precise)), np.log1p(abs(precise))]
    np.testing.assert_allclose(found, expected, rtol=4 * np.finfo(float).eps)
    elementary(np.array([np.nan]), special := np.empty((4, 1)))
    assert np.isnan(special).all()


def test_the_cache_notices_a_change_to_a_helper_in_another_file(tmp_path):
    (tmp_path / "main.py").write_text(
        "from mpi4py import MPI\n"
        "from helper import value\n"
        "from surfsnes.compiled.kernels import compile_kernels, kernel\n"
        "@kernel\n"
        "def read(x: float) -> float: return x * value()\n"
        "compile_kernels(MPI.COMM_SELF)\n"
        "print(read(1.0))\n"
    )
    for number in (1.0, 20.0):
        helper = (
            f"from surfsnes.compiled.marks import inlined\n@inlined\ndef value(): return {number}"
        )
        (tmp_path / "helper.py").write_text(helper)
        out = subprocess.check_output([sys.executable, tmp_path / "main.py"], cwd=ROOT, text=True)
        assert float(out) == number
    assert list(tmp_path.glob("__pycache__/kernels-*.bin"))
