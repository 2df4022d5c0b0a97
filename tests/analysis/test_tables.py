from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearfar.analysis import (
    AUT,
    InputError,
    Poses,
    Scan,
    StorageError,
    read_poses,
    read_scan,
    write_poses,
    write_scan,
)
from nearfar.analysis.formats.atomic import replacing

CLEAN = """# aut_size_mm: 32.5, 22, 43
x_mm,y_mm,z_mm,px,py,pz,nx,ny,nz,freq_ghz,re,im
-2.5,0,30,1,0,0,0,0,-1,26.5,1.5e-3,-2
-2.5,0,30,1,0,0,0,0,-1,30,0.25,4
2.5,0,30,0,1,0,0,0,-1,30,7,8
2.5,0,30,0,1,0,0,0,-1,26.5,5,6
"""
SAVED = {
    "clean": CLEAN.encode(),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "code page": ("Messung bei 23 \N{DEGREE SIGN}C\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces": CLEAN.replace(",", "  ").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "header": CLEAN.replace("x_mm,y_mm", " X (mm) ,Y_MM").encode(),
    "padding": CLEAN.replace("\n", ",,\n,,,\n\n").encode(),
    "fortran": CLEAN.replace("1.5e-3", "1.5D-03").encode(),
    "repeats": (CLEAN + CLEAN.splitlines()[-1]).encode(),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("large", [False, True])
def test_a_table_reads_the_same_however_it_was_saved(form, large, tmp_path, monkeypatch):
    monkeypatch.setattr("nearfar.analysis.formats.text.WORTH_PANDAS", 0 if large else np.inf)
    (tmp_path / "a.csv").write_bytes(SAVED[form])
    scan = read_scan(tmp_path / "a.csv")
    assert scan.values.tolist() == [[1.5e-3 - 2j, 0.25 + 4j], [5 + 6j, 7 + 8j]]
    assert scan.frequencies.tolist() == [26.5e9, 30e9]
    assert scan.poses.position[0] == pytest.approx([-0.0025, 0, 0.03])
    assert scan.aut.size == pytest.approx((0.0325, 0.022, 0.043))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        (CLEAN[: CLEAN.index("-2.5")], "no rows"),
        (CLEAN.replace("0.25", "nan"), "line 4: re is nan"),
        (CLEAN.replace("0.25", "oops"), "line 4: re is 'oops'"),
        (CLEAN.replace(",im", ""), "no column im"),
        (CLEAN.replace(",5,6", ",5"), "line 6: 11 values"),
        (CLEAN.replace("26.5,5", "27,5"), "has no row for"),
        (CLEAN.replace("26.5", "-26.5"), "line 3: freq_ghz is -26.5"),
        (CLEAN.replace("30,0,1,0", "30,0,2,0"), "line 5: the polarisation"),
        (CLEAN.replace("22, 43", "22"), "aut_size_mm needs 3 numbers"),
        ("# nearfar_format: 99\n" + CLEAN, "format 99"),
        ("# quantity: s33\n" + CLEAN, "s33"),
    ],
)
def test_bad_tables_name_the_cause(text, words, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_scan(tmp_path / "a.csv")


@given(st.integers(0, 2**32), st.sampled_from([None, "rhcp", 0.5]))
def test_round_trip(tmp_path, seed, polarisation):
    random = np.random.default_rng(seed)
    look = random.normal(size=(7, 3))
    p = np.cross(look, random.normal(size=(7, 3)))
    poses = Poses.of(
        random.normal(size=(7, 3)), *(v / np.linalg.norm(v, axis=1, keepdims=True) for v in (p, look))
    )
    aut = AUT((0.01, 0.02, 0.0), (0.25, 1.5), polarisation, "horn no. 2")
    scan = Scan(
        poses, [1e9, 2.5e9], random.normal(size=(7, 2, 2)) @ [1, 1j], aut, "s11", {"operator": "night shift"}
    )
    write_scan(scan, tmp_path / "a.csv")
    write_poses(poses, tmp_path / "p.csv")
    back = read_scan(tmp_path / "a.csv")
    assert np.allclose(back.values, scan.values, rtol=1e-10)
    assert np.allclose([back.poses.table, read_poses(tmp_path / "p.csv").table], poses.table, atol=1e-8)
    assert (back.quantity, back.metadata, back.aut.name) == ("s11", scan.metadata, aut.name)
    assert (back.aut.tilt, back.aut.polarisation) == (pytest.approx(aut.tilt), pytest.approx(polarisation))


@given(st.integers(0, len(CLEAN)), st.integers(0, 30), st.binary(max_size=12))
def test_damage_gives_data_or_our_own_error(tmp_path, at, cut, insert):
    (tmp_path / "a.csv").write_bytes(CLEAN.encode()[:at] + insert + CLEAN.encode()[at + cut :])
    try:
        scan = read_scan(tmp_path / "a.csv")
    except InputError as fault:
        assert "a.csv" in str(fault)
    else:
        assert np.isfinite(scan.values).all()


def test_notes_stay_text_in_a_spreadsheet(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN)
    scan = replace(read_scan(tmp_path / "a.csv"), metadata={"notes": "a,=SUM(A1)\n=1+1;@x, -2+3"})
    write_scan(scan, tmp_path / "b.csv")
    cells = (tmp_path / "b.csv").read_text().replace(";", ",").splitlines()[0].split(",")
    assert not any(cell.strip().startswith(("=", "@", "-")) for cell in cells)
    assert read_scan(tmp_path / "b.csv").metadata == scan.metadata


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(StorageError, match="No space left"), replacing(tmp_path / "a.csv") as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "old")]


@pytest.mark.parametrize("x", ["-2.5", "-0.0000000000000000000000025e24"])
def test_a_long_sweep_repeats_its_pose_on_every_row(x, tmp_path):
    rows = [f"{at},0,30,1,0,0,0,0,-1,{f},{f},1\n" for at in (x, "2.5") for f in range(1, 3001)]
    (tmp_path / "a.csv").write_text(CLEAN[: CLEAN.index("-2.5")] + "".join(rows))
    scan = read_scan(tmp_path / "a.csv")
    assert scan.poses.position[:, 0] == pytest.approx([-0.0025, 0.0025])
    assert (scan.values == np.arange(1, 3001) + 1j).all()
