import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearfar.analysis import AUT, Currents, InputError, NearfarWarning, Pattern, Poses, Scan, transform
from nearfar.analysis.core.frames import direction
from nearfar.analysis.core.units import ETA
from nearfar.analysis.evaluation.diagnostics import grid_points
from nearfar.analysis.formats.patterns import is_pattern_file, read_pattern, read_probe_pattern, write_pattern
from nearfar.analysis.geometry.region import Region

ENDINGS = [".csv", ".mat", ".nc", ".h5", ".cut", ".sph", ".ffs", ".ffd"]
FIVE, COARSE = np.radians([5, 5]), np.radians([30, 30])
ANYWHERE = np.random.default_rng(0).uniform(0, [[np.pi], [2 * np.pi]], (2, 400))


def antenna(*frequencies):
    """With no symmetry, so that a wrong sign or order shows."""
    random = np.random.default_rng(1)
    where, moments = random.normal(size=(4, 3)) * 4e-3, random.normal(size=(2, 4, 3, 2)) @ [1, 1j]
    return Pattern([Currents(f, where, moments[0] / ETA, moments[1]) for f in frequencies or [10e9]])


def mismatch(got, want, frequency=None, where=ANYWHERE):
    a, b = (np.array(pattern.field(*where, frequency)) for pattern in (got, want))
    return abs(a - b).max() / abs(b).max()


def rows_of(*columns):
    return "".join(
        " ".join(f"{x:.9e}" for x in row) + "\n" for row in zip(*map(np.ravel, columns), strict=True)
    )


def cst_text(pattern, quantity="E   ", unit="V/m   ", flipped=False):
    theta, phi = np.meshgrid(np.arange(-180, 180, 10.0), np.arange(-90, 91, 10.0))
    field = np.array(pattern.field(*np.radians([theta, phi]))) * np.where(flipped & (theta < 0), -1, 1)
    size = abs(field)
    if quantity == "Dir.":
        size = 4 * np.pi * size**2 / (2 * ETA) / pattern.peak().power
    if unit.startswith("dB"):
        size = np.log10(size) * (10 if quantity == "Dir." else 20)
    phase = np.angle(field, deg=True)
    return (
        f"Theta [deg.]  Phi   [deg.]  Abs({quantity})[{unit}]  Abs(Theta)[{unit}]  Phase(Theta)[deg.]  "
        f"Abs(Phi  )[{unit}]  Phase(Phi  )[deg.]  Ax.Ratio[      ]\n{'-' * 90}\n"
    ) + rows_of(theta, phi, size[0], size[0], phase[0], size[1], phase[1], 0 * phi)


def feko_text(pattern, efficiency=0.5):
    theta, phi = np.meshgrid(np.arange(0, 181, 10.0), np.arange(0, 361, 10.0))
    text = "##File Type: Far field\n** a comment\n"
    for f in pattern.frequencies:
        a, b = pattern.field(*np.radians([theta, phi]), f)
        gain = efficiency * 4 * np.pi * (abs(a) ** 2 + abs(b) ** 2) / (2 * ETA) / pattern.peak(f).power
        text += (
            f"\n#Request Name: All\n#Frequency: {f:.8E}\n#Coordinate System: Spherical\n"
            "#No. of Theta Samples: 19\n#No. of Phi Samples: 37\n"
            '# "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "Gain(Total)"\n'
        ) + rows_of(theta, phi, a.real, a.imag, b.real, b.imag, 10 * np.log10(gain))
    return text


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A small file of each format, at 10 GHz."""
    folder = tmp_path_factory.mktemp("patterns")
    for ending in ENDINGS:
        write_pattern(antenna(), folder / f"a{ending}", *COARSE)
    (folder / "a.ffe").write_text(feko_text(antenna()))
    (folder / "a.txt").write_text(cst_text(antenna()))
    return {path.suffix: path for path in folder.iterdir()}


@pytest.mark.parametrize("ending", ENDINGS)
def test_round_trip(ending, tmp_path):
    want, path = antenna(10e9, 12e9), tmp_path / f"a{ending}"
    write_pattern(want, path, *FIVE)
    got = read_pattern(path)
    assert is_pattern_file(path) and not got.warnings and got.valid(*ANYWHERE).all()
    assert got.frequencies == pytest.approx(want.frequencies)
    for f in want.frequencies:
        assert mismatch(got, want, f) < (1e-4 if ending == ".sph" else 1e-6)
        assert got.directivity_dbi(f) == pytest.approx(want.directivity_dbi(f), abs=1e-3)
    assert read_pattern(path, 12e9).frequencies == pytest.approx([12e9])
    assert "stated_gain_dbi" not in got.summary()["frequencies"][0] or ending == ".ffs"


def test_a_table_keeps_its_nodes_and_has_no_seam(files, tmp_path):
    got = read_pattern(files[".nc"])
    assert mismatch(got, antenna(), where=np.radians(np.mgrid[0:181:30, 0:360:30])) < 1e-12
    # The slope is the same on both sides of phi = 0 and of each pole.
    for theta, phi in [
        (1, [-1e-4, 0, 1e-4]),
        ([-1e-4, 0, 1e-4], 0.7),
        (np.pi + np.array([-1e-4, 0, 1e-4]), 2),
    ]:
        before, on, after = got.vector(direction(theta, phi))
        assert abs(before + after - 2 * on).max() < 1e-2 * abs(after - before).max()
    write_pattern(got, tmp_path / "again.cut")
    assert read_pattern(tmp_path / "again.cut").sources[0].values == pytest.approx(got.sources[0].values)


@pytest.mark.parametrize("ending", [".csv", ".mat", ".nc"])
def test_our_formats_keep_the_valid_region(ending, tmp_path):
    tilt = tuple(np.radians([30, 40]))
    aut = AUT((0.01, 0.02, 0), tilt, "rhcp", "Hörn <b>")
    region = Region.cone(direction(*tilt), np.radians(40))
    want = replace(antenna(), region=region, reach=np.pi / 2, aut=aut, warnings=("a", "b"), absolute=False)
    write_pattern(want, tmp_path / f"a{ending}", *np.radians([2, 2]))
    got = read_pattern(tmp_path / f"a{ending}")
    assert np.degrees(got.region.half_angle) == pytest.approx(40, abs=1.5)
    assert not got.absolute and mismatch(got, want, where=ANYWHERE[:, want.valid(*ANYWHERE)]) < 1e-6
    if ending != ".csv":
        assert got.warnings == want.warnings and (got.aut.name, got.polarisation) == (aut.name, "rhcp")
        assert got.peak().power == pytest.approx(want.peak().power)


def test_a_format_with_no_valid_region_warns_and_keeps_the_reach(tmp_path):
    want = replace(antenna(), region=Region.cone(direction(0, 0), 1.0), reach=np.pi / 2)
    with pytest.warns(NearfarWarning, match="cannot mark the valid region"):
        write_pattern(want, tmp_path / "a.ffd", *FIVE)
    got = read_pattern(tmp_path / "a.ffd")
    assert got.reach == pytest.approx(np.pi / 2) and mismatch(got, want) < 1e-4


def test_to_xarray():
    data = antenna(10e9, 12e9).to_xarray(*COARSE)
    value = data.e_phi.sel(freq_ghz=12, theta_deg=60, phi_deg=90).item()
    assert value == pytest.approx(antenna(12e9).field(np.pi / 3, np.pi / 2)[1])


@pytest.mark.parametrize("conical", [False, True])
@pytest.mark.parametrize("icomp, basis", [(1, "spherical"), (2, "circular"), (3, "ludwig3")])
def test_cuts_in_each_basis(icomp, basis, conical, tmp_path):
    want, text = antenna(), ""
    for fixed in range(0, 180 + conical, 10):
        swept = np.arange(-180, 181, 10.0)
        where = np.radians(np.broadcast_arrays(*((fixed, swept) if conical else (swept, fixed))))
        if conical and fixed == 180:
            where[0] -= 1e-9  # Ludwig-3 axes depend on phi there
        where[0] = where[0].clip(-np.pi + 1e-9, np.pi - 1e-9)
        a, b = (part / np.sqrt(2 * ETA) for part in want.components(*where, basis=basis).values())
        text += f"Cut\n-180 10 37 {fixed} {icomp} {1 + conical} 2\n" + rows_of(a.real, a.imag, b.real, b.imag)
    (path := tmp_path / "a.cut").write_text(2 * text)
    with pytest.raises(InputError, match=r"2 far fields.*`frequencies=`"):
        read_pattern(path, 10e9)
    assert mismatch(read_pattern(path, [12e9, 10e9]), want, 10e9) < 1e-4


def test_a_few_cuts_are_valid_only_along_themselves(tmp_path):
    write_pattern(antenna(), tmp_path / "a.cut", *np.radians([2, 90]))
    got = read_pattern(tmp_path / "a.cut")
    assert got.valid(1, np.radians([0, 40, 90, 359.9])).tolist() == [True, False, True, True]
    assert "90 degrees apart" in got.warnings[0]


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize(
    "quantity, unit", [("E   ", "V/m"), ("E", "dBV/m"), ("Dir.", "dBi"), ("Dir.", "   ")]
)
def test_cst_text(quantity, unit, flipped, tmp_path):
    want, path = antenna(), tmp_path / "farfield (f=10) [1].txt"
    path.write_text(cst_text(want, quantity, unit, flipped))
    got = read_pattern(path)
    scale = np.sqrt(want.peak().power) if quantity == "Dir." else 1
    assert scale * np.array(got.field(*ANYWHERE)) == pytest.approx(np.array(want.field(*ANYWHERE)), rel=1e-3)
    assert got.directivity_dbi() == pytest.approx(want.directivity_dbi(), abs=0.002)
    assert len(got.warnings) == 1 and "10 GHz, is from the name" in got.warnings[0]


def test_feko_states_a_gain(tmp_path):
    want = antenna(10e9, 12e9)
    (tmp_path / "a.ffe").write_text(feko_text(want))
    got = read_pattern(tmp_path / "a.ffe")
    row = got.summary()["frequencies"][1]
    assert mismatch(got, want, 12e9) < 1e-4
    assert row["directivity_dbi"] - row["stated_gain_dbi"] == pytest.approx(3.01, abs=0.05)


@pytest.mark.parametrize("ending", [".mat", ".cut", ".sph", ".ffs"])
def test_any_format_serves_as_a_probe(ending, reference, tmp_path):
    original = reference.folder / "probe_wr28_far.csv"
    write_pattern(read_pattern(original, 30e9), tmp_path / f"probe{ending}")
    scan = reference.scan("horn_probe").at(30e9)
    probes = map(read_probe_pattern, (tmp_path / f"probe{ending}", original))
    got, want = (transform(scan, "equivalence", probe=probe) for probe in probes)
    cone = ANYWHERE[:, ANYWHERE[0] < 0.7]
    assert (
        mismatch(got, want, where=cone)
        < 0.01
        < mismatch(transform(scan, "equivalence", probe="ideal"), want, where=cone)
    )


@pytest.mark.parametrize("ending", [".cut", ".sph", ".ffs", ".ffd", ".ffe", ".txt"])
def test_files_as_people_save_them(ending, files, tmp_path):
    text, path = files[ending].read_text(), tmp_path / f"A{ending.upper()}"

    def numeric(change):
        rows = (
            change(line.split()) if line.strip().removeprefix("-")[:1].isdigit() else line
            for line in text.split("\n")
        )
        return "\n".join(rows).encode()

    want = read_pattern(files[ending], 10e9)
    for saved in (
        text.encode("utf-16"),
        text.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        f"Hörn im Raum\n{text.upper()}".encode("cp1252"),
        numeric(lambda cells: ";".join(cells).replace(".", ",") + ";;"),
        numeric(",".join),
        numeric(lambda cells: "\t".join(cells).replace("E", "D")),
    ):
        path.write_bytes(saved)
        assert mismatch(read_pattern(path, 10e9), want) == 0


@pytest.mark.parametrize("ending", [".csv", ".cut", ".sph", ".ffs", ".ffd", ".ffe", ".txt"])
def test_a_damaged_row_is_named_and_a_lost_one_noticed(ending, files, tmp_path):
    lines, path = files[ending].read_text().splitlines(), tmp_path / f"a{ending}"
    path.write_text("\n".join([*lines[:44], lines[44].replace(".", ".x"), *lines[45:]]))
    with pytest.raises(InputError, match="line 45"):
        read_pattern(path, 10e9)
    path.write_text("\n".join(lines[:-60] + lines[-58:]))
    with pytest.raises(InputError):
        read_pattern(path, 10e9)


@pytest.mark.parametrize("ending", [*ENDINGS, ".ffe", ".txt"])
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, 500) | st.integers(0, 10**6),
            st.integers(0, 30) | st.just(10**7),
            st.binary(max_size=6)
            | st.sampled_from([b"nan", b" inf ", b"1e300", b"-", b"\n", b"99999999", b"0"]),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_any_input_gives_a_pattern_or_our_error(ending, files, edits):
    data, path = bytearray(files[ending].read_bytes()), files[ending].with_stem("edited")
    for start, length, new in edits:
        start %= len(data) + 1
        data[start : start + length] = new
    path.write_bytes(data)
    try:
        pattern = read_pattern(path, 10e9)
    except InputError as fault:
        assert path.name in str(fault)
    else:
        assert np.isfinite(pattern.field(*ANYWHERE)).all()


def test_limits_and_versions(files, tmp_path, monkeypatch):
    from scipy.io import loadmat, savemat

    (tmp_path / "a.ffd").write_text("0 180 100000\n0 360 100000\n")
    with pytest.raises(InputError, match="30,000,000"):
        read_pattern(tmp_path / "a.ffd")
    arrays = {key: value for key, value in loadmat(files[".mat"]).items() if key[0] != "_"}
    savemat(tmp_path / "a.mat", arrays | {"nearfar_format": "2"})
    with pytest.raises(InputError, match="upgrade"):
        read_pattern(tmp_path / "a.mat")
    monkeypatch.setattr("nearfar.analysis.formats.patterns.lines.LARGEST_FILE", 100)
    with pytest.raises(InputError, match="limit"):
        read_pattern(files[".cut"])


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a.sph").write_text("old")
    huge = Currents(12e9, np.array([[0, 0, 0], [900.0, 0, 0]]), np.ones((2, 3)), np.ones((2, 3)))
    with pytest.raises(InputError):
        write_pattern(Pattern([*antenna().sources, huge]), path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_writing_a_table_imports_nothing_heavy(tmp_path):
    code = f"""
import sys, numpy as np
from nearfar.analysis import Currents, Pattern
from nearfar.analysis.formats.patterns import write_pattern
one = np.ones((1, 3))
write_pattern(Pattern([Currents(1e9, one, one, one)]), {str(tmp_path / "a.csv")!r}, 1, 1)
assert not {{"scipy", "pandas", "h5py", "xarray"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_public_ticra_files(public):
    folder = public / "formats"
    waves = read_pattern(folder / "center_element_rhcp_excited_q.sph")
    cuts = read_pattern(folder / "center_element_rhcp_excited_q.cut", 1e9)
    assert mismatch(waves, cuts, where=np.radians(np.mgrid[0:181:9, 0:360:15])) < 1e-7
    assert (
        cuts.details[0]["stated_gain_dbi"] == pytest.approx(11.198, abs=1e-3) and cuts.polarisation == "rhcp"
    )
    bases = [read_pattern(path, [10e9, 12e9, 14e9]) for path in folder.glob("reflector_*.cut")]
    assert len(bases) == 3
    assert max(mismatch(other, bases[0], 14e9, ANYWHERE / [[26], [1]]) for other in bases[1:]) < 1e-8


def test_public_solver_files(public):
    folder = public / "formats"
    field = read_pattern(folder / "dipole_FarField1_299MHz.sph").field(np.pi / 2, 0)[0]
    assert field == pytest.approx(0.8311 * np.exp(1j * np.radians(98.01)), rel=1e-3)
    short = read_pattern(folder / "hertzian_xy_dipole_FarField1_299MHz.sph")
    assert short.directivity_dbi() == pytest.approx(10 * np.log10(1.5), abs=1e-3)
    assert read_pattern(folder / "farfield.ffs").directivity_dbi() == pytest.approx(15.48, abs=0.005)
    assert read_pattern(folder / "dipole_9183kHz.ffe").details[0]["stated_gain_dbi"] == pytest.approx(
        1.429, abs=1e-3
    )
    assert read_pattern(folder / "dipole_fdep_1freq.ffd").directivity_dbi() == pytest.approx(2.15, abs=0.1)
    assert not any(is_pattern_file(path) for path in [*folder.glob("*.efe"), *public.glob("[hr]*/*")])


def test_a_coarse_table_says_how_wrong_it_may_be(tmp_path):

    want = antenna(40e9)
    write_pattern(want, tmp_path / "a.csv", *np.radians([5, 20]))
    got = read_pattern(tmp_path / "a.csv")
    stated = float(got.warnings[0].split("about ")[1].split()[0])
    assert -45 < 20 * np.log10(mismatch(got, want)) < stated < -20


def test_waves_that_miss_the_pattern_earn_a_warning(tmp_path):
    with pytest.warns(NearfarWarning, match="miss the pattern"):
        write_pattern(replace(antenna(60e9), reach=2.9), tmp_path / "a.sph")


@pytest.mark.parametrize("simulated", [True, False])
def test_a_file_says_whether_its_run_was_simulated(tmp_path, simulated):
    poses = Poses.of(grid_points(*[np.linspace(-0.06, 0.06, 9)] * 2, 0.05))
    values = antenna().sources[0].field(poses.position)[:, 1]
    scan = Scan(poses, [10e9], values, metadata={"simulated": "yes"} if simulated else {})
    pattern = replace(antenna(), simulated=transform(scan, "equivalence").simulated)
    for ending in (".mat", ".nc", ".cut", ".sph", ".ffs"):
        write_pattern(pattern, tmp_path / f"a{ending}", *COARSE)
        assert read_pattern(tmp_path / f"a{ending}").simulated == simulated
    write_pattern(pattern, tmp_path / "a.msi")
    assert ("simulated" in (tmp_path / "a.msi").read_text()) == simulated
