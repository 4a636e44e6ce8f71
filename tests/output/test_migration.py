"""Folders that released versions have left. data/README.md says how each was made."""

import shutil

import numpy as np
import pytest

import surfsnes
from surfsnes.figures.plots import plot_results
from surfsnes.figures.scales import Style
from surfsnes.output.tables import read_table
from tests.support import DATA


def tables(folder):
    return {path.name: read_table(path) for path in folder.glob("*.csv")}


def assert_kept(before, folder):
    for name, table in before.items():
        now = read_table(folder / name)
        assert list(now)[: len(table)] == list(table)
        for column, values in table.items():
            np.testing.assert_array_equal(now[column][: len(values)], values, err_msg=column)


@pytest.mark.parametrize(
    "stored", ["format_1", "format_1_finished", "format_2", "format_2_finished", "format_3"]
)
def test_a_stored_folder_plots_and_goes_on_with_no_row_lost(tmp_path, stored):
    cut = shutil.copytree(DATA / stored, tmp_path / "cut")
    case, before = surfsnes.load(cut / "case.toml", {"time.end": 0.4}), tables(cut)
    if stored.endswith("finished"):
        assert plot_results(cut, Style(format="svg", animates=False))
    continued = surfsnes.run(case, output=cut, restart=True)
    whole = surfsnes.run(case, output=tmp_path / "whole")
    assert_kept(before, cut)
    assert len(continued.table("balance")["time"]) > len(before["balance.csv"]["time"])
    for name in ("head", *case.solute):  # Format 1 was written with more numerical mixing.
        np.testing.assert_allclose(continued.fields[name], whole.fields[name], atol=5e-3)
    assert max(continued.summary["balance_error"].values()) < 1e-9
    if stored == "format_1":  # Its old rows lack columns.
        assert plot_results(cut, Style(format="svg", animates=False))


def test_a_finished_format_1_run_restarts_to_itself_and_verifies(tmp_path):
    cut = shutil.copytree(DATA / "format_1_finished", tmp_path / "cut")
    before = tables(cut)
    result = surfsnes.run(surfsnes.load(cut / "case.toml"), output=cut, restart=True, verify=True)
    assert_kept(before, cut)
    assert len(result.table("balance")["time"]) == len(before["balance.csv"]["time"])
    assert np.isfinite([[*row.values()] for row in result.summary["verification"].values()]).all()


def test_a_run_killed_between_the_migration_and_its_first_checkpoint(tmp_path):
    folders = [shutil.copytree(DATA / "format_1", tmp_path / name) for name in ("cut", "whole")]
    case = surfsnes.load(folders[0] / "case.toml")
    surfsnes.run(case, output=folders[0], restart=True, wall_time=1e-6)
    shutil.copy(DATA / "format_1" / "checkpoint.bin", folders[0])
    for folder in folders:
        surfsnes.run(case, output=folder, restart=True)
    np.testing.assert_equal(*map(tables, folders))


@pytest.mark.parametrize("stored", ["format_2_finished", "format_3"])
def test_controlled_steps_go_on_as_fixed_ones_and_lose_nothing(tmp_path, stored):
    cut = shutil.copytree(DATA / stored, tmp_path / "cut")
    for time in ({"end": 0.25, "step": 0.01}, {"end": 0.3}):
        case = surfsnes.load(cut / "case.toml", {"time": time})
        summary = surfsnes.run(case, output=cut, restart=True).summary
        assert (summary["format"], summary["time"]) == (3, time["end"])
        assert max(summary["balance_error"].values()) < 1e-9
