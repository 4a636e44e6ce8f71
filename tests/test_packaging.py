import shutil
import subprocess
import sys

from tests.support import ROOT, command


def test_a_wheel_runs_a_case_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ("surfsnes", "input"):
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, source)
    pip = [sys.executable, "-m", "pip", "-q"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, source], check=True)
    subprocess.run(
        [*pip, "install", "--no-deps", "--target", site, *tmp_path.glob("*.whl")], check=True
    )
    shutil.rmtree(source)
    installed = {"cwd": tmp_path, "environment": {"PYTHONPATH": str(site)}}
    copied = command("examples", "studies/paper_1a_mesh", **installed).stdout.split()
    assert copied == ["studies/paper_1a_mesh.toml", "paper_1a.toml"]
    for compiled in ROOT.glob("surfsnes/__pycache__/kernels-*.bin"):  # That saves a minute.
        shutil.copy(compiled, site / "surfsnes/__pycache__")
    assert command("paper_1a.toml", program=[site / "bin/surfsnes"], **installed).returncode == 0
    where = command(program=["-c", "import surfsnes; print(surfsnes.__file__)"], **installed)
    assert where.stdout.startswith(str(site)), "the checkout ran, not the wheel"
    assert (site / "surfsnes/examples/hillslope.msh").exists()
