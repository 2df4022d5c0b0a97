"""Each kind of scan is one thing, whether it comes from Python, the command line or the page."""

import inspect

import numpy as np
import pytest

import nearfar
from nearfar import plans
from nearfar.plans.kinds import KINDS, TO_SI, documented
from nearfar.web import scan_form

SMALL = {
    "planar": "--size 75 --distance 30 --step 15",
    "cylindrical": "--radius 60 --length 45 --arc 35 --step 15",
    "box": "--size 80 --distance 40 --bottom 25 --step 20",
    "spherical": "--grid minimal --radius 120 --cap 50",
    "cuts": "--radius 170 --step 15 --planes 0,30,60,90,120,150",
    "adaptive": "--radius 120 --cap 50 --most 24",
    "one-port": "--size 52 --distance 20",
    "magnitudes": "--distances 30,65,110 --angle 30",
}
every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def plan_of(kind):
    return getattr(plans, kind.grid.__name__.replace("_grid", "_scan"))


@every_kind
def test_the_same_result_live_stored_and_exported(kind, cli, tmp_path):
    live = cli("scan", kind.name, SMALL[kind.name], "--freq 10 --aut-size 32,22,5 --json").json
    assert cli("export last -o", tmp_path / "a.csv").status == 0
    stored, exported = (cli("transform --json", source).json for source in ("last", tmp_path / "a.csv"))
    assert live["method"] == stored["method"] == exported["method"]
    assert live["warnings"] == stored["warnings"] == exported["warnings"]
    assert live["frequencies"] == stored["frequencies"]
    for key in ("directivity_dbi", "peak_theta_deg", "beamwidth_horizontal_deg", "beamwidth_vertical_deg"):
        assert exported["frequencies"][0][key] == pytest.approx(live["frequencies"][0][key], abs=0.01), key


@every_kind
def test_the_same_defaults_in_python_on_the_command_line_and_on_the_page(kind, cli, monkeypatch):
    made = []

    class Made(Exception):
        pass

    def keep(vna, robot, grid, **checks):
        made.append(
            (grid, vna.sweep, robot.probe.name, {key: value for key, value in checks.items() if value})
        )
        raise Made

    for module in ("nearfar.plans", "nearfar.plans.scans", "nearfar.web.scan_form"):
        monkeypatch.setattr(f"{module}.preflight", keep)
    monkeypatch.setattr(
        "nearfar.plans.scans.within_reach", lambda robot, grid: plans.Grid(grid.poses, "reached")
    )
    needed = [p for p in kind.parameters if p.example]  # and nothing else is given
    keywords = {p.name: p.example if p.choices else float(p.example) * TO_SI[p.unit] for p in needed}
    with pytest.raises(Made):
        cli("scan", kind.name, *(f"{p.flags[0]} {p.example}" for p in needed))
    with nearfar.open_range() as lab:
        with pytest.raises(Made):
            list(plan_of(kind)(lab.vna, lab.robot, **keywords))
        form = scan_form.defaults(lab.config) | {"kind": kind.name}
        with pytest.raises(Made):
            scan_form.ScanRequest.read(form, lab).check(lab.vna, lab.robot)
    (first, *setup), *others = made
    for grid, *same in others:
        assert (grid.plan_name, grid.settings, grid.returns) == (
            first.plan_name,
            first.settings,
            first.returns,
        )
        assert np.array_equal(grid.poses.table, first.poses.table)
        assert same == setup


@every_kind
def test_a_plan_explains_every_parameter_in_the_unit_that_it_was_declared_with(kind):
    plan = plan_of(kind)
    entries, signature = documented(plan), inspect.signature(plan).parameters
    assert [name.lstrip("*") for name in entries] == list(signature)
    assert set(signature) - {p.name for p in kind.parameters} <= {
        *inspect.signature(plans.pose_scan).parameters,
        "most",
    }
    for p in kind.parameters:
        assert p.help and not (p.example and p.default_text)
        assert {"mm": "in metres", "deg": "in radians", "dB": "in dB"}.get(p.unit, "") in entries[p.name]


def test_the_older_spellings_give_the_same_adaptive_grid():
    def settings(**keywords):
        return plans.adaptive_grid(
            nearfar.analysis.AUT((0.03, 0.02, 0)), 30e9, radius=0.1, **keywords
        ).settings

    plain = settings(max_positions=30, tolerance=0.2, pattern_tolerance=-40)
    assert (
        settings(most=30, tolerance=(0.2, -40))
        == settings(most=30, tolerance=plans.Tolerance(0.2, -40))
        == plain
    )
    assert settings(tolerance=None) == settings()
