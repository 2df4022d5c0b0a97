import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.image import imread

from nearfar.analysis import AUT, Currents, InputError, Pattern, Poses, Scan, StorageError, plots
from nearfar.analysis.core.frames import X, Y, Z, direction, spherical_basis, tilt_matrix
from nearfar.analysis.core.units import ETA, wavenumber
from nearfar.analysis.geometry.region import Covered, Region
from nearfar.analysis.plots import display, live
from nearfar.analysis.plots.files import result_figures
from nearfar.analysis.plots.preview import plot_preview

F = 30e9
DIPOLE = Currents(F, [0, 0, 0], Y)
FRONT = Pattern([DIPOLE], region=Region.cone(Z, np.radians(50)), reach=np.pi / 2)


def scan_of(poses):
    return Scan(poses, [F], (DIPOLE.field(poses.position) * poses.polarisation).sum(axis=1))


def plane(*polarisations):
    x, y = np.meshgrid(np.linspace(-0.04, 0.04, 17), np.linspace(-0.02, 0.02, 5))
    position = np.stack([x, y, np.full_like(x, 0.03)], axis=-1)
    return Poses.join(*(Poses.of(position, p) for p in polarisations))


def panel(figure, title):
    return next(axes for axes in figure.axes if axes.get_title().startswith(title))


def pixel(axes, x, y):
    data, (left, right, low, high) = axes.images[0].get_array().filled(np.nan), axes.images[0].get_extent()
    return data[int((y - low) / (high - low) * len(data)), int((x - left) / (right - left) * data.shape[1])]


def curve(axes, label):
    return next(line for line in axes.lines if line.get_label() == label)


def test_importing_needs_neither_bluesky_nor_pyplot():
    code = "import sys, nearfar.analysis.plots; assert not {'bluesky', 'matplotlib.pyplot'} & {*sys.modules}"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@settings(max_examples=4)
@given(st.floats(0.1, 3), st.floats(0, 6))
def test_uv_maps_turn_with_the_aut(theta, phi):
    axes = tilt_matrix(theta, phi)
    region, aut = Region.cone(axes[:, 2], np.radians(30)), AUT(tilt=(theta, phi))
    figure = plots.plot_uv(Pattern([DIPOLE.turned(axes)], region=region, reach=np.pi / 2, aut=aut))
    total = panel(figure, "Total")
    assert "AUT's frame" in figure.get_suptitle()
    assert total.images[0].get_clim() == (-40, 0)
    assert pixel(total, 0.8, 0) == pytest.approx(0, abs=0.01)
    assert pixel(total, 0, 0.8) == pytest.approx(20 * np.log10(0.6), abs=0.1)
    assert np.hypot(*curve(total, "Valid region").get_data()) == pytest.approx(0.5, abs=1e-5)


def test_uv_phase_is_relative_to_boresight_and_blank_in_a_null():
    figure = plots.plot_uv(replace(FRONT, sources=[Currents(F, [0.002, 0, 0.0], (1 + 2j) * Y)]))
    phase = panel(figure, "Vertical phase")
    assert pixel(phase, 0, 0) == pytest.approx(0, abs=1e-3)
    assert pixel(phase, 0.5, 0) == pytest.approx(np.degrees(wavenumber(F) * 0.001), abs=0.5)
    assert np.isnan(pixel(panel(figure, "Horizontal phase"), 0, 0))
    assert np.isfinite(pixel(panel(figure, "Horizontal phase"), 0.5, 0.5))


def test_a_null_at_boresight_refers_phase_to_the_peak_and_a_sphere_shows_its_back():
    figure = plots.plot_uv(Pattern([Currents(F, [0, 0, 0], Z)]))
    assert any("at the peak" in axes.get_ylabel() for axes in figure.axes)
    assert pixel(panel(figure, "Total, behind"), 0.5, 0) == pytest.approx(-6.02, abs=0.1)


def test_cuts_follow_the_dipole_and_are_dotted_where_not_valid():
    levels = plots.plot_cuts(FRONT).axes[0]
    theta, level = curve(levels, "E-plane, φ = 90°").get_data()
    inside = np.isfinite(level)
    assert theta[inside][[0, -1]] == pytest.approx([-50, 50], abs=0.3)
    assert level[inside] == pytest.approx(20 * np.log10(np.cos(np.radians(theta[inside]))), abs=1e-3)
    outside = curve(levels, "_E-plane, φ = 90°, outside")
    assert outside.get_linestyle() == ":"
    assert abs(theta[np.isfinite(outside.get_ydata())]).min() == pytest.approx(50, abs=0.3)
    cross = curve(levels, "Cross-polar, φ = 45°").get_ydata()
    assert np.interp(45, theta, cross) == pytest.approx(20 * np.log10((1 - np.sqrt(0.5)) / 2), abs=0.01)
    assert levels.get_xlim() == (-90, 90)
    assert plots.plot_cuts(Pattern([DIPOLE])).axes[0].get_xlim() == (-180, 180)


def steered(theta_deg, phi_deg, count=8, along=Y):
    """A square array of Huygens elements half a wavelength apart."""
    x, y = (
        g.ravel() for g in np.meshgrid(*[(np.arange(count) - (count - 1) / 2) * np.pi / wavenumber(F)] * 2)
    )
    position = np.column_stack([x, y, 0 * x])
    weights = np.exp(-1j * wavenumber(F) * position @ direction(*np.radians([theta_deg, phi_deg])))[:, None]
    return Pattern([Currents(F, position, weights * along, ETA * weights * np.cross(Z, along))])


@pytest.mark.parametrize(("phi_deg", "along"), [(0, Y), (30, X)])
def test_cuts_pass_through_a_steered_beam_and_mark_its_widths(phi_deg, along):
    pattern = steered(25, phi_deg, along=along)
    levels, phases = plots.plot_cuts(pattern).axes
    widths = np.degrees([pattern.beam().vertical_width, pattern.beam().horizontal_width])
    dots = [line.get_xdata() for line in levels.lines if line.get_marker() == "o"]
    for name, width, edges in zip("EH", widths[:: 1 if along is Y else -1], dots, strict=True):
        angle, level = curve(levels, f"{name}-plane").get_data()
        assert (angle[level.argmax()], level.max()) == pytest.approx((0, 0), abs=1e-6)
        assert np.interp(edges, angle, level) == pytest.approx([-3.01, -3.01], abs=0.01)
        assert f"{name}-plane: {width:.1f}°" in levels.texts[0].get_text()
    assert "at the peak" in phases.get_ylabel()
    assert f"φ = {phi_deg}°" in phases.get_xlabel()


def test_the_polar_figure_shows_where_a_steered_beam_points():
    angle, dbi = curve(plots.plot_polar(pattern := steered(25, 0)).axes[1], "H-plane").get_data()
    assert angle[dbi.argmax()] == pytest.approx(
        pattern.summary()["frequencies"][0]["peak_theta_deg"], abs=0.25
    )


def test_the_h_plane_of_an_upright_dipole_is_flat():
    levels = plots.plot_cuts(Pattern([Currents(F, [0, 0, 0], Z)])).axes[0]
    assert curve(levels, "H-plane").get_ydata() == pytest.approx(0, abs=1e-3)
    angle, level = curve(levels, "E-plane").get_data()
    assert np.interp(60, angle, level) == pytest.approx(-6.02, abs=0.05)


def test_a_narrow_beam_is_drawn_close_up():
    pattern = steered(10, 0, count=40)  # 2.5 degrees wide
    assert plots.plot_cuts(pattern).axes[0].get_xlim() == (-30, 30)
    detail = panel(plots.plot_uv(pattern), "Vertical magnitude")
    assert np.ptp(detail.get_xlim()) < 0.6
    assert pixel(detail, np.sin(np.radians(10)), 0) == pytest.approx(0, abs=0.05)


def test_a_caps_valid_region_is_outlined():
    rays = direction(np.radians(np.arange(5, 61, 5))[:, None], np.radians(np.arange(0, 360, 10))).reshape(
        -1, 3
    )
    region = Covered.by(rays, np.zeros((1, 3)), Z, 0.2, closed=False)
    total = panel(plots.plot_uv(replace(FRONT, region=region)), "Total")
    assert np.hypot(*curve(total, "Valid region").get_data()) == pytest.approx(
        np.sin(np.radians(60)), abs=0.01
    )


def test_a_figure_for_paper_has_the_chosen_cuts_a_columns_width_and_true_fonts(tmp_path):
    options = plots.FigureOptions.from_text(
        {"cuts": "0, 30", "angles": "-40, 20", "levels": "-30, 0", "layout": "paper"}
    )
    figure = plots.plot_cuts(replace(FRONT, warnings=("doubt",)), options=options)
    levels = figure.axes[0]
    assert (levels.get_xlim(), levels.get_ylim(), figure.get_figwidth()) == ((-40, 20), (-30, 0), 3.5)
    assert [text.get_text() for text in levels.get_legend().texts] == [
        "H-plane, φ = 0°",
        "φ = 30°",
        "Cross-polar",
    ]
    assert figure.get_suptitle() == figure.get_supxlabel() == ""
    pdf = display.save(figure, tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert b"<svg" in display.save(figure, tmp_path / "a.svg").read_bytes()


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ({"levels": "0, -40"}, "lower limit first"),
        ({"angles": "-200, 0"}, "from -180 to 180"),
        ({"cuts": "1,2,3,4,5,6,7"}, "6 at most"),
        ({"format": "jpg"}, "png, pdf, svg"),
    ],
)
def test_bad_options_are_refused(texts, cause):
    with pytest.raises(InputError, match=cause):
        plots.FigureOptions.from_text(texts)


def test_chosen_cuts_of_one_polarisation_have_no_cross_polar_curve():
    options = plots.FigureOptions(cuts=(0.0, 0.5))
    levels = plots.plot_cuts(replace(FRONT, dual_polarised=False), options=options).axes[0]
    assert "_cross" not in [line.get_label() for line in levels.lines]
    assert "Cross-polar" not in [text.get_text() for text in levels.get_legend().texts]


def test_the_map_of_a_spheres_samples_keeps_to_the_chosen_levels():
    theta, phi = np.meshgrid([0.2, 0.5, 0.8], np.arange(6.0))
    out = direction(theta, phi)
    scan = scan_of(Poses.of(0.1 * out, spherical_basis(theta, phi)[0], -out))
    figures = result_figures(FRONT, scan, options=plots.FigureOptions(levels=(-25, 0)))
    assert panel(figures["uv_grid"], "Total").images[0].get_clim() == (-25, 0)


def test_the_tables_hold_the_cuts_and_the_figures_of_merit(tmp_path):
    paths = plots.save_tables(FRONT, tmp_path, options=plots.FigureOptions(angles=np.radians([-60, 60])))
    cuts, merits = (np.genfromtxt(path, delimiter=",", names=True) for path in paths)
    assert cuts["e_plane_co_db"] == pytest.approx(
        20 * np.log10(np.cos(np.radians(cuts["theta_deg"]))), abs=1e-3
    )
    assert (cuts["h_plane_valid"] == (abs(cuts["theta_deg"]) <= 50)).all()
    assert merits["beamwidth_vertical_deg"] == pytest.approx(90, abs=0.01)
    assert merits["beamwidth_horizontal_at_least_deg"] == pytest.approx(100, abs=1)
    assert "beamwidth_horizontal_deg" not in merits.dtype.names
    assert max(path.stat().st_size for path in paths) < 30_000


@pytest.mark.parametrize("ghz", [[30], [26, 30, 40]])
def test_directivity_is_drawn_against_gigahertz(ghz):
    axes = plots.plot_directivity(Pattern([replace(DIPOLE, frequency=f * 1e9) for f in ghz])).axes[0]
    assert axes.lines[0].get_xydata() == pytest.approx(np.array([(f, 1.761) for f in ghz]), abs=1e-3)
    assert np.ptp(axes.get_ylim()) >= 1


def test_the_solid_is_scaled_in_dbi_and_stops_at_its_reach():
    solid, bar = plots.plot_3d(FRONT).axes
    assert bar.get_ylim() == pytest.approx((4.77 - 40, 4.77), abs=0.01)
    assert solid.get_zlim() == pytest.approx((-1, 41), abs=0.1)


def test_near_field_shows_each_sample_and_leaves_holes_blank():
    poses = plane(X, Y)
    hole = np.linalg.norm(poses.position[:, :2] - [0.02, 0], axis=1) < 0.006
    scan = scan_of(poses[~hole])
    figure = plots.plot_near_field(scan)
    level, phase = (panel(figure, f"{kind}, probe along y") for kind in ("Magnitude", "Phase"))
    centre, aside = DIPOLE.field([[0, 0, 0.03], [-0.03, 0.01, 0.03]])[:, 1]
    assert pixel(level, -30, 10) == pytest.approx(20 * np.log10(abs(aside / centre)))
    assert pixel(phase, -30, 10) == pytest.approx(np.angle(aside, deg=True))
    assert np.isfinite(pixel(level, -12.4, 4.9))  # between rows that are wider apart than the columns
    assert np.isnan(pixel(level, 20, 0))
    assert (level.get_xlabel(), level.get_ylabel()) == ("x (mm)", "y (mm)")


def test_a_probe_turned_over_does_not_flip_the_phase():
    pictures = [plots.plot_near_field(scan_of(plane(p))).axes[1].images[0].get_array() for p in (Y, -Y)]
    assert np.allclose(*pictures)


def shapes():
    theta, phi = np.meshgrid(np.linspace(0.2, 3, 8), np.linspace(0, 6, 12))
    r, around = direction(theta, phi), direction(np.pi / 2, phi)
    wall = 0.05 * around + 0.02 * theta[..., None] * Z
    along_theta, along_phi = spherical_basis(theta, phi)
    return [
        (Poses.join(*(Poses.of(0.1 * r, p, -r) for p in (along_theta, along_phi))), "θ cos φ (deg)", 2),
        (Poses.join(*(Poses.of(wall, p, -around) for p in (Z, along_phi))), "Arc from x (mm)", 2),
        (plane(X, Y, np.sqrt(0.5) * (X + Y)), "x (mm)", 3),
        (plane(Y).turned(tilt_matrix(0.7, 1)), "x in the plane (mm)", 1),
        (plane(Y)[:17], "Position along x (mm)", 1),
        (plane(Y)[:18], "x (mm)", 1),
        (plane(Y)[:1], "Position along", 1),
    ]


@pytest.mark.parametrize(("poses", "across", "count"), shapes())
def test_near_field_lays_out_any_surface(poses, across, count):
    panels = [a for a in plots.plot_near_field(scan_of(poses)).axes if a.get_title().startswith("Magnitude")]
    assert len(panels) == count
    assert all(axes.get_xlabel().startswith(across) and axes.has_data() for axes in panels)


def test_preview_is_thinned_and_to_scale_and_keeps_a_lone_blocked_pose():
    side = np.linspace(-0.1, 0.1, 300)
    poses = Poses.of(np.stack([*np.meshgrid(side, side), np.full((300, 300), 0.05)], axis=-1))
    extras = {"blocked": Poses.of([0.15, 0, 0.01]), "table": -0.2}
    axes = plot_preview(poses, AUT((0.03, 0.02, 0.04)), region=FRONT.region, **extras).axes[0]
    x = curve(axes, "Probe positions").get_data_3d()[0]
    assert len(x) < 3000
    assert (x.min(), x.max()) == pytest.approx((-100, 100))
    assert np.ravel(curve(axes, "Blocked (1)").get_data_3d()) == pytest.approx([150, 0, 10])
    rim = curve(axes, "Valid cone (50°)").get_data_3d()
    assert np.hypot(*rim[:2]) == pytest.approx(50 * np.tan(np.radians(50)), rel=1e-4)
    limits = np.array([axes.get_xlim(), axes.get_ylim(), axes.get_zlim()])
    assert limits[0, 1] > 150 and limits[2, 0] < -200
    scale = np.ptp(limits, axis=1) / axes.get_box_aspect()
    assert scale == pytest.approx(scale[0])


def test_preview_of_a_scan_that_is_all_blocked():
    axes = plot_preview(plane(Y)[:0], AUT(), blocked=plane(Y), region=FRONT.region).axes[0]
    assert [text.get_text() for text in axes.get_legend().texts] == ["AUT (size unknown)", "Blocked (85)"]


def test_a_given_figure_is_reused_and_users_text_is_not_maths():
    figure, name = Figure(), r"$\horn_{ 2$"
    pattern = replace(FRONT, aut=AUT(name=name), warnings=(name,))
    for _ in range(2):
        assert plots.plot_directivity(pattern, figure=figure) is figure
    figure.draw_without_rendering()
    assert len(figure.axes) == 1
    assert name in figure.get_suptitle() and name in figure.get_supxlabel()


def test_saved_figures_have_fixed_names(tmp_path):
    paths = plots.save_figures(FRONT, scan_of(plane(Y)), tmp_path / "new")
    assert [p.stem for p in paths] == ["uv", "cuts", "polar", "pattern_3d", "directivity", "near_field"]
    assert sorted((tmp_path / "new").iterdir()) == sorted(paths)
    for path in paths:
        picture = imread(path)
        assert picture.std() > 0.02
        assert picture[[0, -1]].min() == picture[:, [0, -1]].min() == 1, f"{path.name} is clipped"


def test_saving_names_what_is_wrong(tmp_path):
    with pytest.raises(InputError, match="no data at 10 GHz"):
        plots.save_figures(FRONT, None, tmp_path, 10e9)
    (tmp_path / "file").touch()
    with pytest.raises(StorageError, match="cannot write"):
        plots.save_figures(FRONT, None, tmp_path / "file")


def test_with_no_display_show_saves_a_picture(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert imread(plots.show(plots.plot_directivity(FRONT))).shape[:2] == (630, 960)


def result(**changes):
    empty = {"uid": "a", "scan": None, "pattern": None, "problem": "", "progress": (), "final": False}
    return SimpleNamespace(**empty | changes)


@pytest.fixture
def watched(tmp_path):
    source = SimpleNamespace(result=None)
    yield source, plots.LivePlot(source, tmp_path / "live.png")
    pyplot.close("all")


def test_live_plot_saves_all_its_panels(watched):
    source, plot = watched
    plot.refresh(force=True)
    assert not plot.path.exists()
    source.result = result(scan=scan_of(plane(X, Y)), pattern=FRONT, progress=((85, 3.0), (170, 4.77)))
    plot.refresh()
    assert imread(plot.path).shape[:2] == (720, 1250)
    assert all(panel(plot.figure, t).images for t in ("Magnitude, probe along y", "Phase", "Far field"))
    assert panel(plot.figure, "Directivity 4.77").lines[0].get_xydata().tolist() == [[85, 3], [170, 4.77]]


def test_live_plot_follows_closely_at_first_and_then_takes_a_tenth_of_the_time(watched, monkeypatch):
    (source, plot), clock, saves = watched, SimpleNamespace(now=0.0), []

    def slow_save(*args, **kwargs):
        saves.append(clock.now)
        clock.now += 1

    monkeypatch.setattr(live, "perf_counter", lambda: clock.now)
    monkeypatch.setattr(display, "save", slow_save)
    while clock.now < 100:
        source.result = result()
        plot.refresh()
        clock.now += 0.5
    assert saves[:4] == [0, 2, 5, 9]
    assert saves[-1] - saves[-2] == 10
    drawn = len(saves)
    source.result = result()
    for _ in range(2):
        plot.refresh(force=True)
    assert len(saves) == drawn + 1


def test_live_plot_logs_a_failure_once(watched, caplog):
    source, plot = watched
    plot.path.mkdir()
    for _ in range(2):
        source.result = result(problem="too few samples")
        plot.refresh(force=True)
    assert ["cannot write" in record.getMessage() for record in caplog.records] == [True]
    assert "too few samples" in plot.figure.get_supxlabel()


def test_a_closed_window_stays_closed_until_the_next_run(watched, monkeypatch):
    source, plot = watched
    monkeypatch.setattr(display, "has_windows", lambda: True)
    monkeypatch.setattr("matplotlib.backend_bases.FigureManagerBase.show", lambda self: None)
    states = []
    for uid, close in (("a", False), ("a", True), ("a", False), ("b", False)):
        source.result = result(uid=uid)
        plot.refresh(force=True)
        states.append((len(pyplot.get_fignums()), plot.path.exists()))
        if close:
            pyplot.close("all")
    assert states == [(1, False), (1, False), (0, True), (1, True)]


def test_a_notebook_gets_one_output_a_run(watched, monkeypatch):
    (source, plot), sent = watched, []
    monkeypatch.setattr(display, "in_notebook", lambda: True)
    for name in ("display", "update"):
        monkeypatch.setattr(f"IPython.display.DisplayHandle.{name}", lambda *a, n=name, **k: sent.append(n))
    for uid in "aab":
        source.result = result(uid=uid)
        plot.refresh(force=True)
    assert sent == ["display", "update", "display"]


def test_measured_cuts_say_where_a_cross_polar_curve_has_gone():
    rays = direction(np.linspace(-1, 1, 9), 0)
    scan = scan_of(Poses.of(rays, [np.cross(Y, rays), 0 * rays + Y], -rays))
    co, cross = plots.plot_measured_cuts(scan).axes[0].get_legend_handles_labels()[1]
    assert cross.endswith("off the scale") and "scale" not in co
