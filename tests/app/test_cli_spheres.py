import numpy as np
import pytest
from matplotlib.image import imread

from nearfar.analysis import Pattern, plots
from nearfar.plans.grids.spheres import sphere_poses
from nearfar.plans.study import UniformAperture


def test_the_preflight_places_the_radius(cli):
    done = cli("scan spherical --grid minimal --aut-size 32,22,43 --freq 40 --radius 174 --dry-run --json")
    assert done.json["positions"] <= 100
    assert (done.json["in_far_field"], round(done.json["far_field_mm"])) == (False, 402)


def test_a_whole_sphere_meets_the_table(cli):
    done = cli("scan spherical --grid fibonacci --count 30 --radius 174 --cap 180 --dry-run")
    assert done.status == 2
    assert "table" in done.err


def test_cuts_are_scanned_and_drawn(cli, tmp_path):
    assert "no directivity" in cli("scan cuts --freq 30 --radius 170 --step 10 --json").json["warnings"][0]
    assert cli("cuts last --plot", tmp_path / "cuts.png").status == 0
    assert imread(tmp_path / "cuts.png").std() > 0.02


def test_polar_cuts_peak_at_the_directivity_and_the_grid_shows():
    pattern = Pattern([UniformAperture(2)])
    for axes in plots.plot_polar(pattern).axes:
        assert np.nanmax(axes.lines[0].get_ydata()) == pytest.approx(pattern.directivity_dbi())
    marks = plots.plot_uv(pattern, grid=sphere_poses([np.pi / 6, 3], 0, 1)).axes[0].lines[-1]
    assert marks.get_xydata().tolist() == [[0.5, 0]]


def test_a_study_of_the_uniform_aperture(cli, tmp_path):
    found = cli("study --size 1 --sizes 1,2 --seconds 6 --json --plots", tmp_path).json
    assert all(row["minutes"] == pytest.approx(row["points"] / 10) for row in found["fewest"])
    assert all(40 < row["points"] < 400 for row in found["fewest"])
    assert (
        abs(found["errors"][-1]["error_percent"]) < 0.1 < abs(found["errors"][-1]["largest_sample_percent"])
    )
    assert (np.diff(found["truncation"]["error_percent"]) < 0).all()
    assert imread(tmp_path / "study.png").std() > 0.02


def test_a_study_of_the_simulated_aut(cli):
    assert "simulated horn" in cli("study --simulated --size 1 --sizes 0.5,1").out
    assert "0.1 to 20 wavelengths" in cli("study --sizes 1,500").err
