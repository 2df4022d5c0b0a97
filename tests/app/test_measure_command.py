"""`measure` is one thing in Python, on the command line and on the page, and it suits every positioner."""

import numpy as np
import pytest

import nearfar
from nearfar.analysis import read_poses
from nearfar.plans import measure_grid, preflight
from nearfar.web import scan_form


def test_the_command_python_and_the_pages_first_form_agree(cli, tmp_path):
    said = cli("measure --cone 30 --error -45 --freq 20 --dry-run --json -o", tmp_path / "poses.csv").json
    assert (said["warnings"], said["cone_deg"], len(said["alternatives"])) == ([], 30, 3)
    sweep = {"start_ghz": 20, "stop_ghz": 20, "points": 1}
    with nearfar.open_range(nearfar.load_config().changed(vna=sweep)) as lab:
        grid = measure_grid(lab.vna, lab.robot, cone=np.radians(30), error=-45)
        form = scan_form.defaults(lab.config) | {"measure.cone": "30", "measure.error": "-45"}
        on_page = scan_form.ScanRequest.read(form, lab).check(lab.vna, lab.robot)
    assert np.array_equal(on_page.grid.poses.table, grid.poses.table)
    assert np.allclose(read_poses(tmp_path / "poses.csv").table, on_page.poses.table, atol=1e-5)
    assert cli("scan points --freq 20 --dry-run --json", tmp_path / "poses.csv").json["warnings"] == []


def test_a_cone_out_of_reach_is_refused_with_the_widest_that_is_not(cli):
    done = cli("measure --cone 95 --surface plane --freq 10 --dry-run")
    assert done.status == 2
    assert "--cone can be" in done.err


@pytest.mark.parametrize(
    ("kind", "surface"),
    [
        ("gantry", "plane"),
        ("roll-over-azimuth", "cap"),
        ("azimuth-over-elevation", "cap"),
        ("turntable-and-slide", "cylinder"),
        ("turntable", None),
    ],
)
def test_each_machine_gets_the_surface_that_it_makes(kind, surface):
    sweep = {"start_ghz": 20, "stop_ghz": 20, "points": 1}
    config = nearfar.load_config().changed(positioner={"kind": kind}, vna=sweep)
    with nearfar.open_devices(config) as (robot, vna):
        checked = preflight(vna, robot, measure_grid(vna, robot))
    assert not checked.refusal
    assert checked.grid.settings.get("surface") == surface
    assert [found.code for found in checked.warnings] == ([] if surface else ["one-cut"])
