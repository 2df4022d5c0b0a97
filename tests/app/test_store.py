"""The store without its index, which test_store_index.py covers."""

import errno
import subprocess
import sys
from datetime import date, datetime

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky.plans import count
from bluesky.preprocessors import SupplementalData
from ophyd import Signal

from nearfar.analysis.core.errors import InputError, NearfarWarning, StorageError
from nearfar.store import Store, journal, logfile
from nearfar.store.search import Query


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "data") as store:
        yield store


def record(store, uid, time, seq_nums=(1,), stop=True, **metadata):
    store.write("start", {"uid": uid, "time": time, **metadata})
    store.write("descriptor", {"uid": f"{uid}-d", "run_start": uid, "name": "primary", "time": time})
    for n in seq_nums:
        store.write("event", {"descriptor": f"{uid}-d", "seq_num": n, "time": time + n, "data": {}})
    if stop:
        store.write("stop", {"uid": f"{uid}-s", "run_start": uid, "time": time, "exit_status": "success"})


def engine(store):
    RE = RunEngine({}, context_managers=[], scan_id_source=lambda _: store.next_scan_id())
    RE.preprocessors.append(SupplementalData(baseline=[Signal(name="state", value="idle")]))
    RE.subscribe(store.write)
    return RE


def test_a_run_is_listed_and_read_back(store):
    trace = np.arange(6.0).reshape(3, 2)
    (uid,) = engine(store)(count([Signal(name="trace", value=trace)], 3), operator="AB", notes="dry")
    for _ in ("from the journal", "from the cached summary"):
        (run,) = store.runs()
        assert (run.uid, run.scan_id, run.plan_name, run.status) == (uid, 1, "count", "success")
        assert (run.samples, run.planned, run.operator, run.aut_name, run.notes) == (3, 3, "AB", None, "dry")
    traces = [doc["data"]["trace"] for _, doc in store.documents(1) if "trace" in doc.get("data", {})]
    np.testing.assert_array_equal(traces, [trace] * 3)


def test_an_open_run_is_running_then_interrupted(store):
    record(store, "aaaa", 1.0, [1, 2, 2, 3], stop=False)
    assert (store.find("last").status, store.find("last").samples) == ("running", 3)
    assert [name for name, _ in store.documents("last")] == ["start", "descriptor", *["event"] * 3]
    store.close()
    assert store.find("last").status == "interrupted"
    documents = list(store.documents("last"))
    assert documents == list(store.documents("last"))
    assert (documents[-1][1]["exit_status"], documents[-1][1]["num_events"]) == ("abort", {"primary": 3})


def test_references(store):
    with pytest.raises(InputError, match="no runs"):
        store.find("last")
    record(store, "2abc", 1.0, scan_id=1)
    record(store, "abcd", 2.0, scan_id=2)
    record(store, "3456-a", 3.0, scan_id=7, resumes="2abc")
    record(store, "abce", 4.0, scan_id=8, resumes="2abc")
    assert [store.find(ref).scan_id for ref in (2, "2", "2a", "3456", "last")] == [2, 2, 1, 7, 8]
    for ref in (1, 7, 8):
        assert [run.scan_id for run in store.parts(ref)] == [1, 7, 8]
    with pytest.raises(InputError, match="2 runs begin"):
        store.find("abc")
    for ref in (3, "3", "", "../x", -1):
        with pytest.raises(InputError, match="latest is 8"):
            store.find(ref)
    assert [store.next_scan_id(), store.next_scan_id()] == [9, 10]


def test_a_stray_folder_hides_nothing(store):
    record(store, "aaaa", 1.0)
    (store.folder / "runs" / "photos").mkdir()
    (store.folder / "runs" / "photos" / "horn.jpg").touch()
    (store.folder / "runs" / "aaaa" / "summary.json").write_text("[")
    with pytest.warns(NearfarWarning, match="photos"):
        assert [run.uid for run in store.runs()] == ["aaaa"]


@pytest.mark.parametrize(
    ("failing", "expected"),
    [(range(8, 99), [("interrupted", 3)]), ([8], [("fail", 3)]), (range(1, 99), [])],
)
def test_a_full_disk_gives_one_message_and_keeps_the_samples(store, monkeypatch, failing, expected):
    calls = iter(range(1, 99))

    def sync(_):
        if next(calls) in failing:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(journal, "_sync", sync)
    with pytest.raises(StorageError, match="No space left") as caught:
        engine(store)(count([Signal(name="level", value=1.0)], 10))
    assert isinstance(caught.value.__cause__, OSError)
    assert [(run.status, run.samples) for run in store.runs()] == expected


def test_results_replace_only_their_like(store):
    record(store, "aaaa", 1.0)
    store.save_result("aaaa", {"step": 1, "size": (1, 2)}, {"dbi": 1.0}, {})
    store.save_result("aaaa", {"size": [1, 2], "step": 1}, {"dbi": np.float32(2)}, {"file": np.array([1j])})
    record(store, "bbbb", 2.0, resumes="aaaa")
    path = store.save_result("aaaa", {"step": 1, "size": (1, 2)}, {"dbi": 3.0}, {})
    whole, part = store.results("bbbb")
    assert (whole.runs, whole.summary, whole.path) == (("aaaa", "bbbb"), {"dbi": 3.0}, path)
    assert (part.runs, part.summary, part.arrays["file"][0]) == (("aaaa",), {"dbi": 2.0}, 1j)
    with pytest.raises(InputError, match="Python objects"):
        store.save_result("aaaa", {}, {}, {"a": np.array([{}])})
    path.write_text('{"format_version": 2}')
    with pytest.warns(NearfarWarning, match="version 2"):
        assert store.results("aaaa") == [part]


def test_a_lost_start_document_hides_no_sample(store):
    for uid, listed in (("aaaa", True), ("bbbb", False)):
        record(store, uid, 5.0, [1, 2, 3], scan_id=7, operator="AB")
        if listed:
            store.runs()
    for path in store.folder.glob("runs/*/documents.journal"):
        path.write_bytes((content := path.read_bytes())[:30] + bytes(20) + content[50:])
    with pytest.warns(NearfarWarning, match="damaged|salvaged"):
        found = {run.uid: (run.scan_id, run.operator, run.time, run.samples) for run in store.runs()}
    assert found == {"aaaa": (7, "AB", 5.0, 3), "bbbb": (None, None, 5.0, 3)}


def test_notes_and_tags_belong_to_the_scan_and_leave_its_documents_alone(store, cli):
    record(store, "aaaa", 1.0, scan_id=1, notes="dry")
    record(store, "bbbb", 2.0, scan_id=2, resumes="aaaa")
    before = [path.read_bytes() for path in store.folder.glob("runs/*/*.journal")]
    store.annotate(2, "the cable was loose", tag="Cold, suspect", author="day shift")
    assert "cold, redo, suspect" in cli("tag 1 redo").out
    assert cli("tag 1 suspect --remove").status == 0
    said = cli("note 1 tightened --author night").out.splitlines()
    assert [line[17:] for line in said] == [
        "at the start: dry",
        "day shift: the cable was loose",
        "night: tightened",
    ]
    assert [(run.tags, len(run.added_notes)) for run in store.runs()] == [(("cold", "redo"), 2)] * 2
    assert [path.read_bytes() for path in store.folder.glob("runs/*/*.journal")] == before
    assert "tags removed: suspect" in (store.folder / "logs" / "nearfar.log").read_text()
    assert "no tag 'warm'" in cli("tag 1 warm --remove").err

    (path := store.folder / "runs" / "aaaa" / "annotations.json").write_text('{"format_version": 2}')
    with pytest.warns(NearfarWarning, match="version 2"), pytest.raises(StorageError, match="version 2"):
        store.annotate(1, "this must not replace what a newer nearfar wrote")
    assert path.read_text() == '{"format_version": 2}'


def test_python_the_command_and_a_search_line_find_the_same_runs(store, cli):
    for day, operator, aut in [(1, "Day shift", "horn"), (2, "night", "Horn B"), (3, "day", "dish")]:
        time = datetime(2026, 3, day, 15).timestamp()
        record(store, f"run-{day}", time, scan_id=day, operator=operator, aut_name=aut)
    store.annotate(2, "absorber fell", tag=["cold", "redo"])
    store.annotate(3, tag="cold")
    for terms, expected in [
        ({"operator": "DAY"}, [3, 1]),
        ({"aut": "horn"}, [2, 1]),
        ({"tag": "cold"}, [3, 2]),
        ({"tag": "col"}, []),
        ({"tag": "cold,redo"}, [2]),
        ({"text": "absorber"}, [2]),
        ({"since": "2026-03-02"}, [3, 2]),
        ({"until": "2026-03-02"}, [2, 1]),
        ({"until": "2026-03-02T14:00"}, [1]),
        ({"aut": "horn", "operator": "day"}, [1]),
    ]:
        query = Query.parse(" ".join(f"{key}:{value}" for key, value in terms.items()))
        listed = cli("runs --json", *(f"--{key} {value}" for key, value in terms.items())).json
        assert [run.scan_id for run in store.search(**terms)] == expected, terms
        assert [run.scan_id for run in store.runs() if query.matches(run)] == expected, terms
        assert [run["scan_id"] for run in listed] == expected, terms
    assert len(store.search(since=date(2026, 3, 2), until=datetime(2026, 3, 2, 16))) == 1
    assert Query.parse('fell operator:"day shift"') == Query("fell ", "day shift")
    refused = cli("runs --since 1/3/2026")
    assert (refused.status, "2026-03-01" in refused.err) == (2, True)


def test_two_writers_share_and_rotate_the_log_and_lose_no_line(tmp_path, monkeypatch):
    monkeypatch.setattr(logfile, "MAX_BYTES", 500)
    writers = logfile.LogFile(tmp_path), logfile.LogFile(tmp_path)
    for n in range(40):
        writers[n % 2].write(f"100% entry {n}")
    files = list(tmp_path.glob("logs/nearfar.log*"))
    assert len(files) > 3 and max(path.stat().st_size for path in files) <= 500
    lines = [line for path in files for line in path.read_text().splitlines()]
    assert sorted(int(line.split()[-1]) for line in lines) == list(range(40))


def test_processes_share_scan_ids_without_importing_tiled(store):
    record(store, "aaaa", 1.0, scan_id=4)
    script = """if True:
        import sys
        from nearfar.store import Store
        with Store(sys.argv[1]) as store:
            print(*[store.next_scan_id() for _ in range(20)])
            store.save_result(4, {}, {"documents": len(list(store.documents(4)))}, {})
        assert not {"tiled", "bluesky", "databroker"} & set(sys.modules)
    """
    command = [sys.executable, "-c", script, store.folder]
    children = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    taken = [int(word) for child in children for word in child.communicate(timeout=120)[0].split()]
    assert [child.returncode for child in children] == [0, 0]
    assert sorted(taken) == list(range(5, 45))
