import json
import os
import resource
import shutil
import subprocess
import tomllib

import pytest

import surfsnes
from surfsnes.cli import examples
from surfsnes.cli.arguments import split_petsc_options
from tests.support import INPUT, ROOT, command, launch

SMALL = [INPUT / "paper_1a.toml", "--set", "mesh.cells=[6,6]", "--set", "time.end=0.2"]


def test_a_run_logs_and_writes_the_default_folder(tmp_path):
    done = command(*SMALL, "--set", "solver.linearization=picard", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "step 2  t = 0.2" in done.stdout
    assert "condition number of flow: preconditioned 1, operator" in done.stdout
    assert "\r" not in done.stdout
    assert "picard" in (tmp_path / "output/paper_1a/case.toml").read_text()
    assert command(*SMALL, "--quiet", cwd=tmp_path).stdout == ""


def test_a_terminal_without_a_size_gets_a_bar(tmp_path):
    on_terminal = "import pty, sys; pty.spawn([sys.executable, '-m', 'surfsnes', *sys.argv[1:]])"
    done = command(*SMALL, program=("-c", on_terminal), cwd=tmp_path, stdin=subprocess.DEVNULL)
    assert "100%|" in done.stdout


def test_check_prints_the_resolved_case_and_writes_nothing(tmp_path):
    done = command(*SMALL, "--check", ranks=2, cwd=tmp_path)
    assert tomllib.loads(done.stdout)["soil"]["sand"]["l"] == 0.5
    assert "98 unknowns" in done.stdout
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["--set", "soil.sand.n=0.5"], 2, "soil.sand.n"),
        (["--set", "initial.head=1/(z-1)"], 2, "initial.head"),
        (["--set", "output.probes.deep=[2,2]"], 2, "output.probes.deep"),
        (
            ["--set", "boundary.surface.water.value=log(0.15-t+x)"],
            2,
            "boundary.surface.water.value",
        ),
        (["--restrat"], 2, "--restrat"),
        (["--set", "solver.max_iterations=3"], 3, "t = 0"),
        (["--output", "/proc/none"], 1, "cannot write /proc/none"),
    ],
)
def test_one_message_ends_every_rank(tmp_path, words, code, message):
    done = command(*SMALL, *words, ranks=3, cwd=tmp_path)
    assert done.returncode == code
    assert done.stderr.count("error:") == 1
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_splitting_the_command_line():
    words = ["-snes_monitor", "a.toml", "-shift", "-1e-3", "--set", "a=-b", "-log_view", "--quiet"]
    assert split_petsc_options(words) == (
        ["a.toml", "--set", "a=-b", "--quiet"],
        ["-snes_monitor", "-shift", "-1e-3", "-log_view"],
    )


def patched(code):
    """A program that runs the command line after this code."""
    return (
        "-c",
        f"import sys\n{code}\nfrom surfsnes.cli.main import main\nsys.exit(main(sys.argv[1:]))",
    )


@pytest.mark.parametrize(
    "method", ["solvers.context.Context._poll", "output.recorder.Recorder.record"]
)
def test_an_exception_on_one_rank_ends_all(tmp_path, method):
    module = method.rsplit(".", 2)[0]
    fault = f"import surfsnes.{module}\nfrom mpi4py import MPI\n"
    fault += f"if MPI.COMM_WORLD.rank == 1: surfsnes.{method} = lambda *_: 1 / 0"
    done = command(*SMALL, ranks=2, program=patched(fault), cwd=tmp_path)
    assert done.returncode == 1
    assert "ZeroDivisionError" in done.stderr
    assert not (tmp_path / "output/paper_1a/summary.json").exists()


def test_a_launcher_of_another_mpi_is_explained(tmp_path):
    done = command(*SMALL, environment={"PMI_SIZE": "4", "PMI_RANK": "0"}, cwd=tmp_path)
    assert done.returncode == 1
    assert "belongs to another MPI" in done.stderr
    apart = {"SLURM_STEP_NUM_TASKS": "4", "SURFSNES_INDEPENDENT": "1"}
    assert command(*SMALL, environment=apart, cwd=tmp_path).returncode == 0


def test_a_complex_petsc_is_explained(tmp_path):
    complex_build = "from petsc4py import PETSc; PETSc.ScalarType = complex"
    done = command(*SMALL, program=patched(complex_build), cwd=tmp_path)
    assert done.returncode == 1
    assert "complex128" in done.stderr


def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path):
    """A limit on the size of files stands in for the disk."""
    words = [*SMALL, "--set", "output={fields=false, checkpoint_every=0}", "--set", "time.end=3"]
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (15000, 15000))"
    done = command(*words, program=patched(limit), cwd=tmp_path)
    assert done.returncode == 1
    # Open MPI 5 may find its own files too large, and say so first.
    message = done.stderr.rpartition("---\n")[2]
    assert message == "error: cannot write output/paper_1a/iterations.csv: File too large\n"
    again = command(*words, "--restart", cwd=tmp_path)
    assert again.returncode == 0
    assert "restarting from t = 0." in again.stdout


@pytest.mark.slow
def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    shutil.copytree(
        ROOT / "surfsnes", tmp_path / "surfsnes", ignore=shutil.ignore_patterns("__pycache__")
    )
    for package in [path for path in tmp_path.rglob("*") if path.is_dir()]:
        (package / "__pycache__").write_text("a file, so that not even root can write below it")
    nowhere = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    done = command(*SMALL, "--quiet", cwd=tmp_path, environment=nowhere)
    assert (done.returncode, done.stderr) == (0, "")


def test_version_and_examples(tmp_path):
    assert command("--version").stdout == f"surfsnes {surfsnes.__version__}\n"
    assert "studies/paper_1a_mesh" in command("examples").stdout
    assert command("examples", "season", cwd=tmp_path).stdout.split() == [
        "season.toml",
        "season_weather.csv",
    ]
    (tmp_path / "season.toml").write_text("my changes")
    with pytest.raises(surfsnes.CaseError, match="not replaced"):
        examples.copy("season", tmp_path)


def test_the_schema_accepts_the_examples_and_catches_a_slip():
    import jsonschema

    validator = jsonschema.Draft202012Validator(json.loads(command("schema").stdout))
    for path in INPUT.glob("*.toml"):
        # Editors hand a schema TOML's dates as text.
        case = json.loads(json.dumps(tomllib.loads(path.read_text()), default=str))
        validator.validate(case)
        assert not validator.is_valid(case | {"time": {"ned": 1}})


@pytest.mark.parametrize(
    ("name", "end"),
    [
        ("hillslope", 0.2),
        ("injection", 0.1),
        ("pfos", 4000),
        ("trench", 0.03),
        ("block", 0.1),
        ("pfos_site", 20),
        ("infiltrometer", 0.01),
        ("two_site", 9),
    ],
)
def test_examples_run(solve, name, end):
    summary = solve(name, {"time.end": end}).summary
    assert max(summary["balance_error"].values()) < 1e-8


@pytest.mark.parametrize("words", [["schema"], [INPUT / "paper_1a.toml", "--output", "out"]])
def test_a_closed_pipe_is_no_failure(tmp_path, words):
    process = launch(*words, cwd=tmp_path)
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 0)
    process.stderr.close()


def test_a_numpy_that_petsc4py_cannot_load_gets_one_line(tmp_path):
    (tmp_path / "petsc4py.py").write_text("raise ValueError('numpy.dtype size changed')")
    done = command(INPUT / "celia.toml", environment={"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert "built for another NumPy" in line


@pytest.mark.parametrize(
    ("cells", "code"), [(2000, 2), pytest.param(1700, 1, marks=pytest.mark.slow)]
)
def test_too_little_memory_gets_one_line(tmp_path, cells, code):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)

    words = INPUT / "paper_1a.toml", "--set", f"mesh.cells=[{cells},{cells // 2}]"
    done = command(*words, "--output", tmp_path, "--quiet", preexec_fn=limit)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, "memory" in line) == (code, True)
