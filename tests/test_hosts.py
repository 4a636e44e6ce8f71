"""Two hosts: network namespaces with names of their own, joined by a veth pair."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from surfsnes.output.tables import read_table
from tests.support import ENVIRONMENT, INPUT, ROOT

ADDRESSES = {"a": "10.77.0.1", "b": "10.77.0.2"}
SMALL = INPUT / "paper_1a.toml", "--set", "mesh.cells=[8,8]", "--set", "output.pieces=false"
# In place of ssh. The second host has a /tmp/…/local of its own.
AGENT = """#!/bin/sh
shift
exec ip netns exec {space} unshare --uts --mount sh -c "hostname b; mount -t tmpfs none {local}; $*"
"""


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


@pytest.fixture
def mpiexec(tmp_path):
    spaces = {host: f"surfsnes{os.getpid()}{host}" for host in ADDRESSES}
    version = subprocess.run(["mpiexec", "--version"], capture_output=True, text=True).stdout
    if not shutil.which("ip") or "Open" not in version:
        pytest.skip("needs iproute2 and Open MPI")
    (tmp_path / "local").mkdir()
    (agent := tmp_path / "agent").write_text(
        AGENT.format(space=spaces["b"], local=tmp_path / "local")
    )
    agent.chmod(0o755)

    def run(*words):
        settings = {"btl": "self,tcp", "pml": "ob1", "plm_rsh_agent": agent}
        environment = (
            os.environ | ENVIRONMENT | {f"OMPI_MCA_{k}": str(v) for k, v in settings.items()}
        )
        environment |= {"PRTE_MCA_plm_ssh_agent": str(agent), "PYTHONPATH": str(ROOT)}
        launcher = ["ip", "netns", "exec", spaces["a"], "mpiexec", "-n", "2", "-N", "1", "--host"]
        program = [",".join(ADDRESSES.values()), sys.executable, "-m", "surfsnes", *map(str, words)]
        return subprocess.run(
            launcher + program, env=environment, capture_output=True, text=True, timeout=120
        )

    try:
        try:
            for space in spaces.values():
                ip("netns", "add", space)
            peer = "peer", "name", "wire", "netns", spaces["b"]
            ip("-n", spaces["a"], "link", "add", "wire", "type", "veth", *peer)
            for host, space in spaces.items():
                ip("-n", space, "address", "add", f"{ADDRESSES[host]}/24", "dev", "wire")
                ip("-n", space, "link", "set", "wire", "up")
                ip("-n", space, "link", "set", "lo", "up")
            subprocess.run([agent, "b", "test $(hostname) = b"], check=True, capture_output=True)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"may not make hosts here: {error.stderr}")
        yield run
    finally:
        for space in spaces.values():
            subprocess.run(["ip", "netns", "delete", space], capture_output=True)


def test_a_run_a_restart_and_a_folder_that_is_not_shared(mpiexec, solve, tmp_path):
    folder = "--output", tmp_path / "shared"
    first = mpiexec(*SMALL, *folder, "--set", "time.end=0.5")
    assert first.returncode == 0, first.stderr
    assert mpiexec(*SMALL, *folder, "--restart").returncode == 0
    summary = json.loads((tmp_path / "shared/summary.json").read_text())
    assert (summary["status"], summary["ranks"], summary["steps"]) == ("finished", 2, 10)
    alone = solve("paper_1a", {"mesh.cells": [8, 8]}).table("balance")
    stored = read_table(tmp_path / "shared/balance.csv")["c.storage"]
    assert stored == pytest.approx(alone["c.storage"], rel=1e-6)

    refused = mpiexec(*SMALL, "--output", tmp_path / "local/run")
    assert refused.returncode == 2
    assert "rank 1 on b does not see this folder" in refused.stderr
    assert not any((tmp_path / "local").iterdir())
