"""A scan comes back whole from every format that holds one, and from the store."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import skrf
import xarray
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

import nearfar
from nearfar.analysis import AUT, InputError, Poses, Scan, read_probe, read_scan, write_scan
from nearfar.analysis.core.probes import named_probe
from nearfar.store.scan_import import store_scan

RANDOM = np.random.default_rng(1).normal(size=(8, 2, 2)) @ [1, 1j]
FULL = Scan(
    Poses.of(np.arange(15).reshape(5, 3) / 100, (0.6, 0.8, 0)),
    [26.5e9, 30.1e9],
    RANDOM[:5],
    AUT((0.03, 0.02, 0.01), (0.2, 0.4), 0.5, '=cmd|"horn", 1-2; 50%25 µ'),
    "field",
    {"notes": " two\nlines,\t", "Cable No.": "7", "probe": "bent", "empty": ""},
    ("one doubt", "another, @worse"),
    RANDOM[5:7],
    RANDOM[7],
    (30.1e9,),
    named_probe("wr28"),
    1e-4,
    (0.1, 0.02),
)


def assert_same(back, scan):
    for name in ("frequencies", "values", "drift", "background", "position_error", "drift_limit"):
        assert getattr(back, name) == pytest.approx(getattr(scan, name), rel=1e-10), name
    assert back.poses.table == pytest.approx(scan.poses.table, abs=1e-9)
    for name in ("size", "tilt", "polarisation", "name"):
        assert getattr(back.aut, name) == pytest.approx(getattr(scan.aut, name))
    assert (back.quantity, back.warnings, back.probe.name) == (scan.quantity, scan.warnings, scan.probe.name)
    assert back.spoiled == tuple(back.frequencies[np.isin(scan.frequencies, scan.spoiled)])
    assert scan.metadata.items() <= back.metadata.items()


@pytest.mark.parametrize("quantity", ["field", "s11"])
@pytest.mark.parametrize("ending", [".csv", ".mat", ".nc", ".h5", ".s2p"])
def test_files(ending, quantity, tmp_path):
    path, scan = tmp_path / f"a{ending}", replace(FULL, quantity=quantity)
    write_scan(scan[:1], path)
    assert_same(read_scan(path), scan[:1])
    write_scan(scan, path)
    assert_same(read_scan(path), scan)
    assert list(tmp_path.iterdir()) == [path]


@given(st.dictionaries(st.text(max_size=8), st.text(), max_size=3), st.text())
def test_any_text_comes_back_from_a_table(tmp_path, metadata, name):
    write_scan(replace(FULL, metadata=metadata, aut=AUT(name=name)), tmp_path / "a.csv")
    back = read_scan(tmp_path / "a.csv")
    assert (back.metadata, back.aut.name) == (metadata, name)


def test_other_programs_read_what_is_written(tmp_path):
    for name in ("a.mat", "a.nc", "a.s2p"):
        write_scan(FULL, tmp_path / name)
    assert np.array_equal(loadmat(tmp_path / "a.mat")["trace"], FULL.values)
    assert np.array_equal(skrf.io.Touchstone(tmp_path / "a.s2p/pose_2.s2p").s[:, 1, 0], FULL.values[1])
    with xarray.open_dataset(tmp_path / "a.nc", engine="h5netcdf") as dataset:
        assert_same(Scan.from_xarray(dataset), FULL)
    assert_same(Scan.from_xarray(FULL.to_xarray().transpose()), FULL)
    assert_same(Scan.from_xarray(FULL.to_xarray().sel(frequency=[30.1e9])), FULL.at(30.1e9))


def test_a_folder_of_other_things_is_not_replaced(tmp_path):
    (tmp_path / "a.s2p").mkdir()
    (tmp_path / "a.s2p/thesis.tex").touch()
    with pytest.raises(InputError, match="something else has that name"):
        write_scan(FULL, tmp_path / "a.s2p")


def test_a_run_holds_everything_and_shows_in_databroker(reference, tmp_path):
    scan = replace(FULL, probe=read_probe(reference.folder / "probe_wr28_far.csv"))
    with nearfar.open_store() as store:
        uid = store_scan(store, scan)
        back = nearfar.read_run(uid, store)
        assert_same(back, scan)
        assert np.array_equal(back.probe.fields, scan.probe.fields)
        assert store.db[-1].table()["robot_x"].tolist() == scan.poses.position[:, 0].tolist()
    write_scan(back, tmp_path / "a.nc")
    assert np.array_equal(read_scan(tmp_path / "a.nc").probe.fields, scan.probe.fields)


def test_from_a_labs_two_files_to_a_run(cli, reference, tmp_path):
    scan = reference.scan("horn_planar")
    files = [tmp_path / "first.txt", tmp_path / "second.txt"]
    for axis, path in enumerate(files):
        part = scan[scan.poses.polarisation[:, axis] > 0.5]
        table = np.column_stack([part.poses.position[:, :2] * 100, part.values.real, part.values.imag])
        np.savetxt(path, table, header="x y re im")
    both, saved = (files[0], "--with", files[1]), tmp_path / "lab.toml"
    asked = cli("inspect --json", *both)
    assert (asked.status, len(asked.json["questions"])) == (2, 4)
    assert "give --length-unit" in asked.err
    assert "`" not in asked.err + str(asked.json)
    told = cli(
        "inspect", *both, "--length-unit cm --distance 30 --freq 30 --polarisation x,y --save-options", saved
    )
    assert (told.status, "1682 traces" in told.out) == (0, True)
    assert cli("import", *both, "--aut-name horn --options", saved).status == 0
    (run,) = cli("runs --json").json
    assert (run["samples"], run["status"], run["aut_name"]) == (1682, "success", "horn")
    sources = ["last"], [*both, "--options", saved]
    results = [cli("transform --method equivalence --json", *source).json for source in sources]
    assert [r["frequencies"][0]["directivity_dbi"] for r in results] == pytest.approx([17.2, 17.2], abs=0.2)
    assert cli("export last -o", tmp_path / "a.mat").status == 0
    assert np.sort(read_scan(tmp_path / "a.mat").values, axis=0) == pytest.approx(
        np.sort(scan.values, axis=0)
    )
    assert "do not apply" in cli("transform last --distance 5").err
    assert cli("inspect --json", reference.folder / "horn_far.csv").json["kind"] == "far field"


def test_a_sample_table_needs_no_heavy_library(reference):
    code = (
        "import sys; from nearfar.analysis import read_scan; read_scan(sys.argv[1]);"
        "sys.exit(any(name in sys.modules for name in ('scipy', 'pandas', 'h5py', 'xarray')))"
    )
    assert subprocess.run([sys.executable, "-c", code, reference.folder / "horn_planar.csv"]).returncode == 0
