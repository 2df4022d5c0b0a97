"""Foreign near-field files, written here from one small field whose values are known."""

import struct
import zlib
from contextlib import suppress
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from nearfar.analysis import AUT, InputError, Poses, Scan, read_scan, transform, write_scan
from nearfar.analysis.core.frames import unit
from nearfar.analysis.core.units import wavenumber
from nearfar.analysis.formats import ReadOptions
from nearfar.analysis.formats.scans.names import column
from nearfar.analysis.sphere import by_count

X, Y = (a.ravel() for a in np.meshgrid([-10.0, 0, 10], [-7.5, 7.5]))  # mm, on a plane at 50 mm
EX = 0.1 * np.arange(1, 7) * np.exp(1j * np.array([-3, -1.5, 0.5, 1, 2, 2.8]))
EY = EX[::-1] * 0.5j
Z, ONE = np.full(6, 50.0), np.ones(6)
PLANE = {"distance": 0.05, "frequencies": 10e9, "polarisation": "x"}


def rows(*columns, mark=","):
    return "".join(
        mark.join(v if isinstance(v, str) else f"{v:.9e}" for v in row) + "\n"
        for row in zip(*columns, strict=True)
    )


def ri(*fields):
    return [part for field in fields for part in (field.real, field.imag)]


def db(field):
    return [20 * np.log10(abs(field)), np.angle(field, deg=True)]


def feko(frequency, ex):
    labels = [*"XYZ", *(f"{part}(E{axis})" for axis in "xyz" for part in ("Re", "Im"))]
    head = f"\n#Frequency: {frequency}\n#Coordinate System: Cartesian\n#No. of X Samples: 3\n#No. of Y Samples: 2\n#"
    return (
        head
        + "".join(f'  "{label}"' for label in labels)
        + "\n"
        + rows(X / 1e3, Y / 1e3, Z / 1e3, *ri(ex, EY, EX), mark="  ")
    )


CST = "x [mm]   y [mm]   z [mm]   {}\n" + "-" * 60 + "\n"
# The text, its options, and the values that it holds: one, two polarisations, or two frequencies.
TEXTS = {
    "cst pairs": (
        CST.format("  ".join(f"E{a}{p} [V/m]" for a in "xyz" for p in ("Re", "Im")))
        + rows(X, Y, Z, *ri(EX, EY, EX), mark="  "),
        {"frequencies": 10e9},
        "both",
    ),
    "cst reals first": (
        CST.format("  ".join(f"E{a}{p} [V/m]" for p in ("Re", "Im") for a in "xyz"))
        + rows(X, Y, Z, EX.real, EY.real, ONE, EX.imag, EY.imag, ONE, mark="  "),
        {"frequencies": 10e9},
        "both",
    ),
    "feko": ("##File Type: Electric near field\n** A comment\n" + feko("1E+10", EX), {}, "both"),
    "hfss": (
        "Grid Output Min: [-10mm -7.5mm 50mm] Max: [10mm 7.5mm 50mm] Grid Size: [10mm 15mm 0mm]\n"
        'X, Y, Z, Complex Vector data "<Ex,Ey,Ez>"\n'
        + rows(X / 1e3, Y / 1e3, Z / 1e3, *ri(EX, EY, EX), mark=" "),
        {"frequencies": 10e9},
        "both",
    ),
    "long": (
        "Freq (MHz),X pos (cm),Y pos (cm),Z (cm),S21 (dB),S21 (deg)\n"
        + rows(1e4 * ONE, X / 10, Y / 10, Z / 10, *db(EX)),
        {"polarisation": "x"},
        "one",
    ),
    "units row": (
        "Frequency: 10 GHz\nx\ty\tAmplitude\tPhase\nmm\tmm\tlinear\trad\n"
        + rows(X, Y, abs(EX), np.angle(EX), mark="\t"),
        {"distance": 0.05, "polarisation": 0},
        "one",
    ),
    "commented": ("% x[in] y[in] real imag\n" + rows(X / 25.4, Y / 25.4, *ri(EX), mark=" "), PLANE, "one"),
    "no header": (rows(ONE, X, Y, *db(EX)), {**PLANE, "columns": "-,x_mm,y_mm,mag,phase"}, "one"),
    "renamed": (
        "u,v,a,b\n" + rows(X, Y, *ri(EX)),
        {**PLANE, "columns": "u=x,v=y,a=re,b=im", "length_unit": "mm"},
        "one",
    ),
    "physics": (
        "x_mm,y_mm,re,im\n" + rows(X, Y, *ri(EX.conj())),
        {**PLANE, "time_convention": "-jwt"},
        "one",
    ),
    "four parameters": ("x_mm,y_mm,S11_re,S11_im,S21_re,S21_im\n" + rows(X, Y, *ri(EY, EX)), PLANE, "one"),
    "co and cross": (
        "x_mm;y_mm;Co mag (dB);Co phase (°);Cross mag (dB);Cross phase (°)\n"
        + rows(X, Y, *db(EX), *db(EY), mark=";"),
        {**PLANE, "polarisation": "x,y"},
        "both",
    ),
    "pol column": (
        "x_mm,y_mm,pol,re,im\n" + rows(X, Y, "HHHHHH", *ri(EX)) + rows(X, Y, "VVVVVV", *ri(EY)),
        {**PLANE, "polarisation": None},
        "both",
    ),
    "pol angle": (
        "x_mm,y_mm,Pol (deg),re,im\n" + rows(X, Y, 0 * ONE, *ri(EX)) + rows(X, Y, 90 * ONE, *ri(EY)),
        {**PLANE, "polarisation": None},
        "both",
    ),
    "two passes": (
        "x_mm,y_mm,re,im\n" + rows(X, Y, *ri(EX)) + "# turned\n" + rows(X, Y, *ri(EY)),
        {**PLANE, "polarisation": "x,y"},
        "both",
    ),
    "wide": (
        "x_mm,y_mm,Re 10GHz,Im 10GHz,Re 10.5GHz,Im 10.5GHz\n" + rows(X, Y, *ri(EX, EY)),
        {**PLANE, "frequencies": None},
        "band",
    ),
    "wide titles": (
        ",,10 GHz,,10.5 GHz,\nx_mm,y_mm,dB,Phase,dB,Phase\n" + rows(X, Y, *db(EX), *db(EY)),
        {**PLANE, "frequencies": None},
        "band",
    ),
    "wide numbered": (
        "x_mm,y_mm,re1,im1,re2,im2\n" + rows(X, Y, *ri(EX, EY)),
        {**PLANE, "frequencies": [10e9, 10.5e9]},
        "band",
    ),
    "wide legend": (
        "Points (x): 3\tPoints (y): 2\nNo.\tX(mm)\tY(mm)\tReal\tImaginary\nHz, X, Y, 1e10, 1e10, 1.05e10, 1.05e10\n"
        + rows([f"P {i}" for i in range(6)], X, Y, *ri(EX, EY)),
        {**PLANE, "frequencies": None},
        "band",
    ),
    "blocks": (
        "# f = 10 GHz\nx_mm,y_mm,re,im\n"
        + rows(X, Y, *ri(EX))
        + "# f = 10.5 GHz\nx_mm,y_mm,re,im\n"
        + rows(X, Y, *ri(EY)),
        {**PLANE, "frequencies": None},
        "band",
    ),
}
SAVED = {
    "clean": str.encode,
    "utf-16 with crlf": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "title, capitals, code page": lambda text: ("Horn at 23 °C\n\n" + text.upper()).encode("cp1252"),
    "fortran and blank rows": lambda text: (
        text.replace("e-0", "D-0").replace("0\n", "0\n\n").encode("utf-8-sig")
    ),
}


def check(scan, holds):
    count = 2 if holds == "both" else 1
    order = np.lexsort([*scan.poses.position.T[:2], scan.poses.polarisation[:, 1]])
    want = {"one": EX[:, None], "both": np.append(EX, EY)[:, None], "band": np.column_stack([EX, EY])}[holds]
    assert scan.values[order] == pytest.approx(want, abs=1e-8)
    assert scan.frequencies == pytest.approx([10e9, 10.5e9][: want.shape[1]])
    assert scan.poses.position[order] == pytest.approx(np.tile(np.column_stack([X, Y, Z]) / 1e3, (count, 1)))
    assert scan.poses.polarisation[order] == pytest.approx(np.repeat(np.eye(3)[:count], 6, axis=0))
    assert (scan.poses.look == [0, 0, -1]).all()


@pytest.fixture
def read(tmp_path):
    def read(content, name="a.txt", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_scan(tmp_path / name, **options)

    return read


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("layout", TEXTS)
def test_each_layout_gives_the_field(layout, saved, read):
    text, options, holds = TEXTS[layout]
    scan = read(SAVED[saved](text), **options)
    check(scan, holds)
    assert scan.quantity == ("field" if layout[:3] in ("cst", "fek", "hfs") else "s21")
    assert not scan.warnings


@pytest.mark.parametrize("mark", [";", "\t", " "])
def test_decimal_commas(mark, read):
    check(
        read(
            mark.join(["x_mm", "y_mm", "re", "im\n"]) + rows(X, Y, *ri(EX), mark=mark).replace(".", ","),
            **PLANE,
        ),
        "one",
    )


@pytest.mark.parametrize(
    ("label", "meaning"),
    [
        ("X-Position [mm]", ("x", "mm", "", None)),
        ("Ampl.(dB)", ("mag", "db", "", None)),
        ("|S21|", ("mag", "", "s21", None)),
        ("Re(S(2,1))", ("re", "", "s21", None)),
        ("S21_26p5GHz_im", ("im", "", "s21", 26.5e9)),
        ("Ephase", ("phase", "", "e", None)),
        ("Probe angle (deg)", ("pol", "deg", "", None)),
        ("Index", ("", "", "index", None)),
    ],
)
def test_names(label, meaning):
    found = column(label)
    assert (found.role, found.unit, found.channel, found.frequency) == meaning


def test_all_that_is_unknown_is_asked_for_at_once(read):
    with pytest.raises(InputError) as refusal:
        read("x,y,mag,phase\n" + rows(X, Y, 30 + X, X / 20))
    for name in ("length_unit", "distance", "magnitude", "phase_unit", "frequencies", "polarisation"):
        assert f"`{name}=`" in str(refusal.value)


@pytest.mark.parametrize(
    ("layout", "old", "new", "words"),
    [
        ("feko", "1E+10", "1Ex.0E+10", "line 4: frequency"),
        ("feko", "X Samples: 3", "X Samples: 4", "6 rows follow a header of 8"),
        ("hfss", "Complex ", "", "no phase"),
        ("cst pairs", "V/m", "A/m", "not the magnetic"),
        ("long", "-2.000000000e+01", "oops", r"line 2: S21 \(dB\) is 'oops'"),
        ("long", "-2.000000000e+01", "nan", "line 2: .* is nan"),
        ("long", "Freq (MHz)", "Freq", "`frequency_unit=`"),
        ("long", "X pos", "Slide", "`columns=`"),
        ("blocks", "# f = 10 GHz", "", "none above the first"),
    ],
)
def test_faults_are_named(layout, old, new, words, read):
    text, options, _ = TEXTS[layout]
    with pytest.raises(InputError, match=words):
        read(text.replace(old, new), **options)


def test_what_is_taken_on_trust_is_warned_of(read):
    assert "file's name as 10 GHz" in read(TEXTS["cst pairs"][0], "e-field (f=10) [1].txt").warnings[0]
    scan = read("x_mm,y_mm,re,im\n" + rows(X + 200, Y + 100, *ri(EX)), **PLANE)
    check(scan, "one")
    assert (scan.findings[0].code, scan.findings[0].setting) == ("origin", "origin")


def test_a_stack_of_planes_needs_a_choice(read):
    text = TEXTS["cst pairs"][0] + rows(X, Y, Z + 10, *ri(EY, EX, EX), mark=" ")
    check(read(text, frequencies=10e9, distance=0.05), "both")
    with pytest.raises(InputError, match=r"2 planes.*`distance=`"):
        read(text, frequencies=10e9)


def test_a_sphere_in_a_labs_table_is_the_same_sphere(reference, read):
    scan = reference.scan("array_sphere")
    x, y, z = scan.poses.position.T
    radius, phi = np.linalg.norm(scan.poses.position, axis=1), np.arctan2(y, x)
    along_phi = np.sum(scan.poses.polarisation * np.column_stack([-np.sin(phi), np.cos(phi), 0 * x]), axis=1)
    names = np.where(abs(along_phi) > 0.5, "phi", "theta").tolist()
    text = "theta,phi,pol,re,im\n" + rows(
        np.degrees(np.arccos(z / radius)), np.degrees(phi), names, *ri(scan.values[:, 0])
    )
    back = read(text, distance=radius.mean(), frequencies=scan.frequencies)
    order = np.argsort(np.array(names), kind="stable")
    assert back.poses.table == pytest.approx(scan.poses.table[order], abs=1e-4)


def grid(values):
    return values.reshape(2, 3)


MATS = {
    "meshes": (
        {"xCor": grid(X), "yCor": grid(Y), "mag": grid(db(EX)[0]), "phase": grid(db(EX)[1])},
        {},
        "one",
    ),
    "struct": (
        {"scan": {"x": X[:3], "y": Y[::3], "Ex": grid(EX), "Ey": grid(EY), "units": "mm"}},
        {"length_unit": None, "polarisation": None},
        "both",
    ),
    "nested": (
        {"x": X, "y": Y, "co": {"re": EX.real, "im": EX.imag}, "cross": {"re": EY.real, "im": EY.imag}},
        {"polarisation": "x,y"},
        "both",
    ),
    "cube": (
        {"x": X[:3], "y": Y[::3], "f_GHz": [10, 10.5], "S21": np.dstack([grid(EX), grid(EY)])},
        {"frequencies": None, "axes": "y,x,freq"},
        "band",
    ),
    "table": ({"data": np.column_stack([X, Y, *ri(EX)])}, {"columns": "x,y,re,im"}, "one"),
}


def save_73(path, variables):
    def fill(group, items):
        for name, value in items.items():
            if isinstance(value, dict):
                fill(group.create_group(name), value)
            elif isinstance(value, str):
                group[name] = np.array([[ord(c)] for c in value], "u2")
                group[name].attrs["MATLAB_class"] = np.bytes_("char")
            else:
                array = np.ascontiguousarray(np.atleast_2d(value).T)
                group[name] = (
                    array.view([("real", "f8"), ("imag", "f8")]) if array.dtype == complex else array
                )

    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("save", [savemat, lambda *given: savemat(*given, do_compression=True), save_73])
@pytest.mark.parametrize("layout", MATS)
def test_matlab(layout, save, tmp_path):
    variables, options, holds = MATS[layout]
    save(tmp_path / "a.mat", variables)
    check(read_scan(tmp_path / "a.mat", **{**PLANE, "length_unit": "mm", **options}), holds)


def test_axes_of_equal_length_are_asked_for(tmp_path):
    savemat(tmp_path / "a.mat", MATS["cube"][0])
    with pytest.raises(InputError, match="`axes=`"):
        read_scan(tmp_path / "a.mat", **PLANE, length_unit="mm")


def test_touchstone_files_pair_with_a_labs_pose_table(tmp_path):
    for i in range(6):
        lines = [f"{f} 0 0 {e[i].real} {e[i].imag} 0 0 0 0\n" for f, e in ((10, EX), (10.5, EY))]
        (tmp_path / f"p{8 + i}.s2p").write_text("# GHz S RI R 50\n" + "".join(lines))
    (tmp_path / "where.csv").write_text("X (mm),Y (mm)\n" + rows(X, Y))
    scan = read_scan(tmp_path, **PLANE)
    check(scan, "band")
    assert "from p8.s2p to p13.s2p" in scan.warnings[0]
    (tmp_path / "where.csv").write_text(
        "File,X (mm),Y (mm)\n" + rows([f"p{13 - i}.s2p" for i in range(6)], X[::-1], Y[::-1])
    )
    check(read_scan(tmp_path, **PLANE), "band")
    (tmp_path / "where.csv").write_text("File,X (mm),Y (mm)\n" + rows(["../p8.s2p"] * 6, X, Y))
    with pytest.raises(InputError, match=r"line 2.*not a file in the table's folder"):
        read_scan(tmp_path, **PLANE)


def test_files_that_unpack_past_the_limit_are_refused(tmp_path, read):
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + bytes(1000))
    with pytest.raises(InputError, match="limit of 2 GiB"):
        read(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed, "a.mat")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (10**6, 10**6), "f8", chunks=(100, 100))
    with pytest.raises(InputError, match="limit of 2 GiB"):
        read_scan(tmp_path / "a.h5")


def test_hdf5_does_not_lead_into_other_files(tmp_path):
    (tmp_path / "other").write_bytes(bytes(48))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (6,), "f8", external=[(str(tmp_path / "other"), 0, 48)])
    with pytest.raises(InputError, match="kept in other files"):
        read_scan(tmp_path / "a.h5")


DAMAGE = st.tuples(
    st.floats(0, 1),
    st.integers(0, 20),
    st.binary(max_size=8) | st.text(',;\n"#e9-( ', max_size=5).map(str.encode),
)


def damaged(content, damage):
    at = int(damage[0] * len(content))
    return content[:at] + damage[2] + content[at + damage[1] :]


@settings(max_examples=400)
@given(st.sampled_from(list(TEXTS)), DAMAGE)
def test_damaged_text_gives_data_or_our_own_error(read, layout, damage):
    with suppress(InputError):
        assert np.isfinite(read(damaged(TEXTS[layout][0].encode(), damage), **TEXTS[layout][1]).values).all()


@settings(max_examples=200)
@given(st.sampled_from(list(MATS)), st.floats(0, 1), st.binary(min_size=1, max_size=4))
def test_damaged_matlab_gives_data_or_our_own_error(tmp_path, read, layout, at, noise):
    savemat(tmp_path / "a.mat", MATS[layout][0])
    content = damaged((tmp_path / "a.mat").read_bytes(), (at, len(noise), noise))
    with suppress(InputError):
        assert np.isfinite(
            read(content, "a.mat", **{**PLANE, "length_unit": "mm", **MATS[layout][1]}).values
        ).all()


@pytest.mark.parametrize("name", ["horn_planar", "horn_box", "array_planar"])
def test_the_samples_betray_a_wrong_convention_or_unit(name, reference, tmp_path):
    scan = reference.scan(name)
    assert not scan.warnings
    write_scan(replace(scan, values=scan.values.conj()), tmp_path / "a.csv")
    assert "opposite time convention" in read_scan(tmp_path / "a.csv").warnings[0]
    assert not read_scan(tmp_path / "a.csv", time_convention="-jwt").warnings
    for wrong in ({"length_unit": "cm"}, {"length_unit": "m"}, {"frequency_unit": "MHz"}):
        assert "check the units" in read_scan(reference.folder / f"{name}.csv", **wrong).warnings[0]


def test_a_sparse_sphere_off_the_origin_is_no_wrong_unit(tmp_path):
    rays = by_count("fibonacci", 1500).directions
    poses = Poses.of(2.5 * rays + (0, 0.1, -0.1), unit(np.cross(rays, (0, 0, 1))), -rays)
    values = np.exp(-1j * wavenumber(8e9) * np.linalg.norm(poses.position - (0.2, -0.25, -0.2), axis=1))
    write_scan(Scan(poses, [8e9], values, aut=AUT((0.41, 0.56, 0.28))), tmp_path / "a.csv")
    assert not read_scan(tmp_path / "a.csv").warnings
    assert "check the units" in read_scan(tmp_path / "a.csv", length_unit="cm").warnings[0]


def test_options_are_saved_and_checked(tmp_path):
    options = ReadOptions(**PLANE, origin=(0.001, 0, -0.02), length_unit="CM", columns='a "b"=x,é=y')
    options.save(tmp_path / "a.toml")
    assert ReadOptions.load(tmp_path / "a.toml") == options
    for text, words in (
        ("nearfar_format = 2", "format 2"),
        ("distance = 1", "distance_mm"),
        ("freq_ghz = 'x'", "numbers"),
    ):
        (tmp_path / "a.toml").write_text(text)
        with pytest.raises(InputError, match=words):
            ReadOptions.load(tmp_path / "a.toml")


def test_public_files(public):
    raw = read_scan(public / "robot_scan/Ka-band_Plane_00.txt", distance=0.05, polarisation="x")
    table = read_scan(public / "robot_scan/lens_horn_50mm.csv")
    assert np.array_equal(raw.at(table.frequencies).values, table.values)
    assert np.allclose(raw.poses.table, table.poses.table)
    files = [public / f"horn_mat/{name}Polar_32.mat" for name in ("co", "cross")]
    horn = read_scan(files, length_unit="cm", distance=0.13, origin="centre", polarisation="y,x")
    assert transform(horn, "equivalence").directivity_dbi() == pytest.approx(
        16.6, abs=0.1
    )  # as a plain sum gives
    hfss = read_scan(public / "formats/nf_E_30mm.fld", frequencies=10e9)
    assert hfss.poses.position[0] == pytest.approx([-0.1, -0.05, 0.03])
    assert not raw.warnings + horn.warnings + hfss.warnings
    assert read_scan(public / "formats/yagi_3x3.efe", frequencies=2e9).poses.position[0, 0] == -21.5
    with pytest.raises(InputError, match="line 8"):
        read_scan(public / "formats/yagi_16x16_bad_frequency_line.efe")
