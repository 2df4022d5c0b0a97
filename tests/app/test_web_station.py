"""The page's server side, without a browser."""

import base64
import re
import threading
import time
import tomllib
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nearfar
from nearfar.analysis import InputError, Settings, read_scan, transform, write_pattern
from nearfar.analysis.core.poses import Poses
from nearfar.devices import sim
from nearfar.devices.sim.drivers import SimulatedArm
from nearfar.plans import Preflight
from nearfar.web import results, scan_form
from nearfar.web.fields import BadFields, Field
from nearfar.web.library import Library, _safe_name
from nearfar.web.pendant import Pendant
from nearfar.web.progress import Progress
from nearfar.web.reading import READING
from nearfar.web.station import Station
from nearfar.web.widgets import sentence

SMALL = {"kind": "planar", "planar.size": "16", "planar.step": "4"}  # 50 poses


def until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return found


def rest(station, phase="idle"):
    until(lambda: station.phase == phase)


@pytest.fixture
def open_station():
    made = []

    def make(**sections):
        config = nearfar.load_config().changed(vna={"start_ghz": 30, "stop_ghz": 31, "points": 2}, **sections)
        made.append(station := Station(nearfar.open_range(config)))
        station.form |= SMALL
        until(lambda: station.state)
        return station

    yield make
    for station in made:
        station.close()
        station.lab.close()


@pytest.fixture
def station(open_station):
    return open_station()


def at_sample(station, count, action):
    """Call `action` on the engine's thread, and give it time to take effect."""

    def watch(name, doc):
        if station.progress.done == count:
            station.lab.RE.unsubscribe(token)
            action()
            time.sleep(0.3)

    token = station.lab.RE.subscribe(watch, "event")


@pytest.mark.parametrize("command", ["pause", "stop"])
def test_a_held_scan_goes_on_and_measures_each_pose_once(station, command):
    at_sample(station, 7, getattr(station, command))
    station.start(station.request())
    rest(station, "paused")
    assert station.progress.done < 12
    for refused in (
        lambda: station.start(station.request()),
        lambda: Pendant(station).jog(np.ones(3), np.zeros(3)),
    ):
        with pytest.raises(InputError, match="busy"):
            refused()
    station.resume()
    rest(station)
    assert [(run.status, run.samples) for run in station.lab.store.runs()] == [("success", 50)]


def test_the_queue_runs_unattended_with_each_scans_own_settings(station):
    for name, points in (("first", "2"), ("second", "3")):
        station.form |= {"aut_name": name, "points": points, "notes": f"the {name}"}
        station.enqueue(station.request())
    station.run_queue()
    rest(station)
    runs = station.lab.store.runs()[::-1]
    assert [(run.aut_name, run.notes) for run in runs] == [("first", "the first"), ("second", "the second")]
    assert [len(station.lab.scan(run).frequencies) for run in runs] == [2, 3]
    assert not station.queue_running


def test_an_abort_holds_the_queue_and_the_scan_can_be_resumed(station, tmp_path):
    at_sample(station, 7, station.abort)
    station.queue += [station.request(), station.request()]
    station.run_queue()
    rest(station)
    library = Library(station.lab, tmp_path)
    (entry,) = library.entries()
    assert entry.resumable and len(station.queue) == 1
    station.resume_run(entry.run)
    rest(station)
    (entry,) = library.entries()
    assert (entry.status, len(library.content(entry))) == ("complete", 50)


def test_a_refused_scan_holds_the_queue(station):
    good = station.request()
    station.form["planar.distance"] = "3000"
    station.queue += [station.request(), good]
    station.run_queue()
    rest(station)
    assert station.failed and "out of bounds" in station.message
    assert station.queue == [good] and not station.lab.store.runs()


def test_stop_during_planning_keeps_the_arm_still(station, monkeypatch):
    planning, check = threading.Event(), scan_form.ScanRequest.check
    monkeypatch.setattr(scan_form.ScanRequest, "check", lambda *args: planning.wait() and check(*args))
    before = station.lab.robot.position
    station.start(station.request())
    station.stop()
    planning.set()
    rest(station, "paused")
    station.abort()
    rest(station)
    assert station.lab.robot.position == before and not station.lab.store.runs()


def test_stop_halts_the_arm_while_the_engines_thread_is_busy(open_station):
    station = open_station(simulation={"real_time": True}, robot={"speed": 0.01})
    robot, busy, free = station.lab.robot, threading.Event(), threading.Event()
    station.start(station.request())
    until(lambda: robot.state().moving)
    station.lab.RE.loop.call_soon_threadsafe(lambda: (busy.set(), free.wait()))
    busy.wait()
    try:
        station.stop()
        until(lambda: not robot.state().moving)
        assert robot.position.z > 0.2  # far short of the plane
    finally:
        free.set()
    rest(station, "paused")
    assert station.progress.done == 0


def test_a_real_arm_waits_for_leave(open_station, monkeypatch):
    monkeypatch.setattr(SimulatedArm, "simulated", False)
    station = open_station()
    with pytest.raises(InputError, match="cell is clear"):
        station.start(station.request())
    station.cleared = True
    Pendant(station).jog(np.array([0.005, 0, 0]), np.zeros(3))
    rest(station)
    assert station.lab.robot.position.x == pytest.approx(0.005)


def test_a_move_keeps_clear_of_the_forms_aut(station):
    pendant, pose = Pendant(station), Poses.of((0.1, 0, -0.02))
    station.form["aut_size"] = "300, 300, 43"
    pendant.go_to(pose)
    rest(station)
    assert station.failed and "AUT" in station.message
    station.form["aut_size"] = "32, 22, 43"
    pendant.go_to(pose)
    rest(station)
    assert pendant.pose.position == pytest.approx(pose.position, abs=1e-6)


def test_the_alignment_finds_a_shifted_base_and_writes_it(station, tmp_path, monkeypatch):
    (toml := tmp_path / "range.toml").write_text("format = 1\n")
    monkeypatch.setenv("NEARFAR_CONFIG", str(toml))
    pendant = Pendant(station)
    for place in np.array([(0, 0, 0.1), (0.1, 0, 0.1), (0, 0.1, 0.1)]):
        pendant.go_to(Poses.of(place))
        rest(station)
        pendant.touch(place + np.array([0.003, 0, 0]))
    pendant.write()
    assert tomllib.loads(toml.read_text())["frames"]["base_mm"] == pytest.approx([-747, 0, -75], abs=0.01)
    pendant.touch(np.array([0.05, 0.1, 0.1]))
    with pytest.raises(InputError, match="nothing was written"):
        pendant.write()


@pytest.mark.parametrize("kind", scan_form.GEOMETRY)
def test_every_kind_previews_with_its_defaults_and_leaves_the_range_alone(station, kind):
    station.form = scan_form.defaults(station.lab.config) | {"kind": kind, "aut_name": "next", "stop": "30.5"}
    station.poses = Poses.of([(0, 0, 0.1), (0.01, 0, 0.1)])
    found = until(station.preview)
    assert isinstance(found, Preflight) and not found.refusal
    assert (station.lab.robot.aut.name, station.lab.vna.sweep.stop_frequency) == ("", 31e9)


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("points", "2.5"),
        ("stop", "1"),
        ("planar.step", "0.001"),
        ("planar.distance", "-5"),
        ("aut_size", "1, 2"),
        ("probe", __file__),
        ("planar.size", "nan"),
    ],
)
def test_a_bad_value_is_blamed_on_its_field(station, key, text):
    station.form[key] = text
    found = until(station.preview)
    assert isinstance(found, BadFields) and list(found.problems) == [key]


@given(st.text() | st.floats().map(str), st.sampled_from([*scan_form.EVERY_GEOMETRY, *scan_form.SWEEP]))
def test_any_text_is_read_or_refused(text, field):
    try:
        value = field.read(text)
    except InputError:
        return
    assert value is None or isinstance(value, str) or np.isfinite(value).all()


def test_the_time_left_is_steady_and_ignores_pauses():
    now = [0.0]
    progress = Progress(clock=lambda: now[0])
    progress("start", {"num_points": 200, "nearfar": {"preflight": {"duration_s": 500}}})
    progress(
        "descriptor",
        {"uid": "d", "name": "primary", "configuration": {"vna": {"data": {"vna_frequencies": [1]}}}},
    )
    assert progress.remaining == 500
    for i in range(100):
        if i == 50:
            progress.pause()
        now[0] += {50: 3600, 99: 10}.get(i, 2)
        progress("event", {"descriptor": "d", "data": {"vna_trace": [[0, 0]]}})
    assert progress.remaining == pytest.approx(200, rel=0.05)


@given(st.text() | st.sampled_from(["../../x.csv", "C:\\x.csv", "..", "NUL.csv", "/etc/x"]))
def test_an_uploads_name_is_never_a_path(name):
    safe = _safe_name(name)
    assert safe.strip(". ") and not set(safe) & set("/\\:\0") and safe != "NUL.csv"


def test_results_of_a_run_its_exports_and_their_uploads_agree(station, tmp_path):
    station.form["planar.size"] = "40"
    station.start(station.request())
    rest(station)
    library, settings = Library(station.lab, tmp_path), Settings(method="equivalence")
    (entry,) = library.entries()
    table = library.export(entry, settings, "samples", ".csv")
    assert read_scan(table).values == pytest.approx(station.lab.scan().values)
    with zipfile.ZipFile(library.export(entry, settings, "samples", ".s2p")) as packed:
        again = library.add({f"../{name}": packed.read(name) for name in packed.namelist()})
    far = library.add({"<b>far.mat": library.export(entry, settings, "pattern", ".mat").read_bytes()})
    fields = (results.BASIS, *results.DRAWING, results.PART, results.HEIGHT, *results.GAINS)
    texts = {field.key: field.default for field in fields} | {"frequency": "31"}
    assert {"method": "equivalence"} in [result.settings for result in station.lab.store.results("last")]
    expected = station.lab.transform(method="equivalence").directivity_dbi(31e9)
    for source in (again, far):
        for sheet in results.SHEETS:
            shown = results.show(library, source, entry, settings, sheet, texts)
            assert shown.row["directivity_dbi"] == pytest.approx(expected, abs=0.05)
            if sheet == "budget":  # which a far-field file does not have
                assert bool(shown.budget) == (source is again) and shown.notes
            else:
                assert shown.figures or len(shown.rows) == 2
    shown = results.show(library, entry, again, settings, "band", texts | {"reference_gain": "17"})
    gain = next(
        line for line in shown.figures[0]["data"] if line["name"].partition(",")[0] == "Realised gain"
    )
    assert np.frombuffer(base64.b64decode(gain["y"]["bdata"]), "<f4") == pytest.approx(17, abs=0.01)
    with zipfile.ZipFile(library.export(entry, settings, "tables", ".csv", frequency=31e9)) as packed:
        assert packed.read("cuts.csv").splitlines()[1].startswith(b"31,")
    with pytest.raises(InputError, match=r"^junk\.csv"):
        library.add({"junk.csv": b"nothing\n"})


def test_an_upload_is_read_again_with_other_options_and_a_probe_pattern_is_taken(station, tmp_path):
    rows = "".join(f"{x},{y},1,0\n" for x in range(-8, 9, 4) for y in range(-8, 9, 4))
    library, files = Library(station.lab, tmp_path), {"lab.csv": f"x,y,re,im\n{rows}".encode()}
    texts = {"length_unit": "mm", "distance": "50", "frequencies": "30", "polarisation": "y", "axes": ""}
    first = library.add(files, texts)
    again = library.add(library.files_of(first), {**first.reading, "distance": "130"}, replacing=first)
    assert library.uploads == [again]
    assert again.content.poses.position[:, 2] == pytest.approx(0.13)
    with pytest.raises(InputError, match="no longer kept"):
        library.files_of(first)

    write_pattern(
        sim.aperture(0.007, 0.0035, 30e9).pattern(30e9), tmp_path / "mine.csv", *np.radians([10, 20])
    )
    name = library.add_probe({"mine.csv": (tmp_path / "mine.csv").read_bytes()})
    typed = {key: field.default for key, field in results.SETTINGS.items()} | {"probe": name}
    settings = results.read_settings(typed, "ideal", library.probes)
    assert settings.probe.name == "mine.csv"
    patterns = library.pattern(again, settings, None), transform(again.content, probe=tmp_path / "mine.csv")
    assert patterns[0].directivity_dbi() == patterns[1].directivity_dbi()
    assert patterns[0].directivity_dbi() != library.pattern(again, Settings(), None).directivity_dbi()
    with pytest.raises(BadFields, match="probe"):
        results.read_settings(typed | {"probe": str(tmp_path / "mine.csv")}, "ideal", library.probes)


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("100,5", None),
        ("30,5, 20", None),
        ("100.5", 100.5),
        ("100, 5", (100, 5)),
        ("32,22,43", (32, 22, 43)),
        ("1.5,2", (1.5, 2)),
    ],
)
def test_a_comma_that_may_be_a_decimal_one_is_refused(text, read):
    field = Field("size", "Size", counts=(1, 2, 3))
    if read is None:
        with pytest.raises(InputError, match=r"Write \d+\.5 with a point"):
            field.read(text)
    else:
        assert field.read(text) == read


def test_a_one_port_scan_is_uploaded_with_its_empty_trace(station, reference, tmp_path):
    files = {name: (reference.folder / name).read_bytes() for name in ("oneport.csv", "oneport_empty.s1p")}
    library = Library(station.lab, tmp_path)
    pattern = library.pattern(library.add(files), Settings(method="equivalence"), None)
    assert reference.error_db(pattern, "oneport_far", 30, fit=True) < -25


def test_a_readers_question_names_the_dialogs_fields(tmp_path):
    (tmp_path / "lab.csv").write_text("x,y,re,im\n-1,-1,1,0\n1,-1,1,0\n-1,1,1,0\n1,1,1,0\n")
    with pytest.raises(InputError) as fault:
        read_scan(tmp_path / "lab.csv")
    named = set(re.findall("“(.*?)”", sentence(str(fault.value))))
    assert named == {"Length unit", "Distance", "Frequencies", "Polarisation"}
    assert named <= {field.label for field in READING}


def test_a_huge_preview_gives_way_to_the_next(station):
    station.form |= {"kind": "planar", "planar.size": "1600", "planar.step": "8"}
    assert station.preview() is None
    huge = station._preview._thread
    station.form |= SMALL
    assert len(until(station.preview).poses) == 50
    huge.join(60)
    assert not huge.is_alive() and len(station.preview().poses) == 50
