"""Files in other people's layouts give their right answers, however they were saved."""

import re
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

from nearfar.analysis import InputError, read_pattern, read_scan, read_touchstone, transform, write_scan
from nearfar.analysis.core.frames import angles
from nearfar.analysis.formats import ReadOptions, is_pattern_file
from nearfar.analysis.formats.scans.names import column

LAYOUTS = Path(__file__).parents[1] / "data" / "layouts"
AT_10 = {"frequencies": 10e9}
PLANE = {**AT_10, "distance": 0.045}
# The options, the directivity, and the beam's theta in degrees.
NEAR = {
    "sphere_near_with_radius.csv": ({}, 21.32, 0),
    "hfss_near_sphere_report.csv": ({**AT_10, "distance": 0.07}, 15.62, 0),
    "plane_mixed_units.csv": ({**AT_10, "polarisation": "x,y"}, 18.53, 23),
    "array.nfd": ({}, 18.53, 23),
    "nsi_like_listing.txt": ({"distance": 0.045, "polarisation": "y"}, 18.53, 23),
    "no_coordinates.mat": ({**PLANE, "step": 0.014, "axes": "x,y"}, 18.53, 23),
    "two_planes.mat": ({**PLANE, "length_unit": "mm"}, 18.53, 23),
}
FAR = {
    "cst_normalised_cut.txt": {"directivity_dbi": None, "peak_level_db": 0},
    "one_cut.cut": {"directivity_dbi": None, "stated_gain_dbi": 21.80, "radiated_power_w": None},
    "half_cuts.cut": {
        "directivity_dbi": None,
        "stated_gain_dbi": 21.32,
        "beamwidth_horizontal_deg": 16.9,
        "beamwidth_vertical_deg": 16.6,
    },
    "three_components.cut": {"directivity_dbi": 1.76},
    "hfss_far_report.csv": {"directivity_dbi": 15.62, "peak_theta_deg": 0},
    "cst_ludwig3.txt": {"directivity_dbi": 15.62, "peak_theta_deg": 0},
    "azimuth_cut.ffe": {"directivity_dbi": 1.76, "peak_theta_deg": 90},
}


@cache
def scan_of(name):
    return read_scan(LAYOUTS / name, **NEAR[name][0])


def same_scan(got, want):
    rows = [np.lexsort(scan.poses.table.round(9).T) for scan in (got, want)]
    np.testing.assert_allclose(got.poses.table[rows[0]], want.poses.table[rows[1]], atol=1e-9)
    np.testing.assert_allclose(got.values[rows[0]], want.values[rows[1]], atol=2e-5 * abs(want.values).max())


def codes(result):
    return [found.code for found in result.findings]


@pytest.fixture
def saved(tmp_path):
    def save(text, name="a.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize("name", NEAR)
def test_near_fields(name):
    options, dbi, theta = NEAR[name]
    assert not is_pattern_file(LAYOUTS / name, ReadOptions(**options)) and not is_pattern_file(LAYOUTS / name)
    pattern = transform(scan_of(name), "equivalence" if theta else "spherical")
    assert pattern.directivity_dbi() == pytest.approx(dbi, abs=0.07 if theta else 0.01)
    assert np.degrees(angles(pattern.peak().direction)[0]) == pytest.approx(theta, abs=0.5)
    assert pattern.polarisation == "vertical"


@pytest.mark.parametrize("name", FAR)
def test_far_fields(name):
    assert is_pattern_file(LAYOUTS / name)
    pattern = read_pattern(LAYOUTS / name, 10e9)
    (row,) = pattern.summary()["frequencies"]
    for key, value in FAR[name].items():
        assert row[key] == pytest.approx(value, abs=0.05 if key.endswith("deg") else 0.006), key
    assert ("half-cuts" in codes(pattern)) == (name == "half_cuts.cut")
    with pytest.raises(InputError, match="holds a far field"):
        read_scan(LAYOUTS / name)


def test_one_field_in_three_layouts():
    for name in ("array.nfd", "no_coordinates.mat", "two_planes.mat"):
        same_scan(scan_of(name), scan_of("plane_mixed_units.csv"))


def test_magnitudes_on_one_plane_give_no_pattern():
    scan = read_scan(LAYOUTS / "amplitude_only.csv", **AT_10, polarisation="y")
    with pytest.raises(InputError, match="magnitudes on one surface"):
        transform(scan)


def test_touchstones_information_block(saved):
    folder = LAYOUTS / "touchstone_v2_information"
    assert read_scan(folder, distance=0.045, polarisation="y").values == pytest.approx(0.01 + 0.02j)
    text = (
        (folder / "p0.s2p").read_text().replace("[End Inf", "By hand\n1 2 3\n[Number of Ports] 4\n[End Inf")
    )
    assert read_touchstone(saved(text.upper(), "a.s2p"))[1] == pytest.approx(0.01 + 0.02j)


def resaved(text, mark, decimal):
    """With another separator in the rows, and in a header of comma-separated names."""

    def line_again(line):
        if re.fullmatch(r"[-+\d.eE,\s]*\d[-+\d.eE,\s]*", line):
            return mark.join(line.replace(",", " ").split()).replace(".", decimal)
        return re.sub(r",(?![^(]*\))", mark, line) if line.count(",") > 2 else line

    return "\n".join(map(line_again, text.split("\n")))


@pytest.mark.parametrize("name", [name for name in (*NEAR, *FAR) if not name.endswith(".mat")])
@settings(max_examples=3)
@given(
    encoding=st.sampled_from(["utf-16", "utf-8-sig", "cp1252"]),
    separator=st.sampled_from([(";", ","), ("\t", "."), ("\t", ","), (";", "."), None]),
    case=st.sampled_from([str.upper, str.lower, str]),
    title=st.sampled_from(["Hörn im Raum\n\n", ""]),
    end=st.sampled_from(["\r\n", "\n\n", "\n"]),
)
def test_the_other_ways_of_saving(name, tmp_path, encoding, separator, case, title, end):
    text = (LAYOUTS / name).read_text()
    text = title + case(resaved(text, *separator) if separator else text)
    (path := tmp_path / case(name)).write_bytes(text.replace("\n", end).encode(encoding))
    assert is_pattern_file(path) == (name in FAR)
    if name in NEAR:
        same_scan(read_scan(path, **NEAR[name][0]), scan_of(name))
    else:
        got, want = (read_pattern(file, 10e9) for file in (path, LAYOUTS / name))
        assert np.array_equal(got.sources[0].values, want.sources[0].values) and got.details == want.details


@pytest.mark.parametrize("name", ["R (mm)", "Radius [mm]", "Probe distance (mm)", "range_mm", "Abstand [mm]"])
def test_a_radius_under_any_name_means_a_near_field(name, saved):
    path = saved((LAYOUTS / "sphere_near_with_radius.csv").read_text().replace("r_mm", name))
    assert not is_pattern_file(path)
    with pytest.raises(InputError, match="not a far-field file"):
        read_pattern(path)
    same_scan(
        read_scan(path, distance=0.1 if "Abstand" in name else None), scan_of("sphere_near_with_radius.csv")
    )


def test_what_cannot_be_told_is_asked(saved):
    rows = (LAYOUTS / "hfss_far_report.csv").read_text().split("\n", 1)[1]
    ours = "freq_ghz,phi_deg,theta_deg,re_etheta,im_etheta,re_ephi,im_ephi\n"
    assert is_pattern_file(saved(ours + rows)) and not is_pattern_file(
        saved(ours + rows), ReadOptions(distance=1)
    )
    for note in ("# radius_mm: 100\n", "Measured at a distance of 0.1 m\n", "R = 100 mm\n"):
        with pytest.raises(InputError, match=r"radius is not known.*the file says"):
            read_scan(saved(note + ours + rows))
    head = "f (GHz),Phi,Theta,Re(Eth) [V/m],Im(Eth) [V/m],Re(Ephi) [mV/m],Im(Ephi) [mV/m]\n"
    with pytest.raises(InputError, match=r"`field='far'`.*`distance=`"):
        read_scan(path := saved(head + rows))
    assert is_pattern_file(path, ReadOptions(field="far")) and is_pattern_file(
        saved("Far field\n" + head + rows)
    )
    assert read_pattern(path).directivity_dbi() == pytest.approx(15.62, abs=0.01)


@pytest.mark.parametrize(
    ("label", "role", "channel", "volts", "unit"),
    [
        ("re(Ex) [uV/m]", "re", "ex", 1e-6, ""),
        ("Ey_im (µV/m)", "im", "ey", 1e-6, ""),
        ("Ez Re [kV/m]", "re", "ez", 1e3, ""),
        ("Re(Ex) [MV/m]", "re", "ex", 1e6, ""),
        ("Re(Ex) [V/cm]", "re", "ex", 100, ""),
        ("|Ex| (dBµV/m)", "mag", "ex", 1e-6, "db"),
        ("Abs(Theta)[dB(mV/m)]", "mag", "theta", 1e-3, "db"),
        ("mag(NearEX) [mV_per_meter]", "mag", "ex", 1e-3, "linear"),
        ("im(rEL3Y) [mV] - $L='3mm' Freq='10GHz'", "im", "el3y", 1e-3, ""),
        ("ang_rad(rEPhi) [rad]", "phase", "ephi", 1, "rad"),
        ("Re [V]", "re", "", 1, ""),
        ("Amplitude V (dB)", "mag", "v", None, "db"),
        ("Re(Hz)", "", "magnetic", None, ""),
    ],
)
def test_each_columns_own_unit(label, role, channel, volts, unit):
    found = column(label)
    assert (found.role, found.channel, found.volts, found.unit) == (role, channel, pytest.approx(volts), unit)


def test_a_row_of_units_in_our_own_tables(saved, tmp_path):
    want = scan_of("array.nfd")[:20]
    write_scan(want, tmp_path / "ours.csv")
    text = (tmp_path / "ours.csv").read_text()
    got = read_scan(saved(text.replace("re,im\n", "re,im\nmm,mm,mm,,,,-,-,1,GHz,mV/m,mV/m\n")))
    assert 1e3 * got.values == pytest.approx(want.values) and got.quantity == "field"
    for wrong in ("cm,cm,cm,,,,,,,GHz", "mm,mm,mm,,,,,,,MHz", "mm,mm,mm,,,,,,,GHz,dB,deg"):
        with pytest.raises(InputError, match="cannot be in"):
            read_scan(saved(text.replace("re,im\n", f"re,im\n{wrong}\n")))
    head = "freq_ghz,phi_deg,theta_deg,re_etheta,im_etheta,re_ephi,im_ephi\nGHz,°,degrees,V,V,mV,mV\n"
    path = saved(head + (LAYOUTS / "hfss_far_report.csv").read_text().split("\n", 1)[1])
    assert read_pattern(path).directivity_dbi() == pytest.approx(15.62, abs=0.01)


def test_a_polarisation_against_the_columns_names_is_warned_of():
    path, options = LAYOUTS / "hfss_near_sphere_report.csv", NEAR["hfss_near_sphere_report.csv"][0]
    assert "polarisation" in codes(read_scan(path, **options, polarisation="theta,phi"))


def test_an_nfd_of_two_frequencies(saved):
    head, rows = (LAYOUTS / "array.nfd").read_text().split("Frequency 1.000000e+10\n")
    scan = read_scan(saved(f"{head}Frequency 10GHz\n{rows}Frequency 1.1e10\n{rows}", "a.txt"))
    assert scan.frequencies.tolist() == [10e9, 11e9] and not codes(scan.at(10e9))
    same_scan(scan.at(11e9), scan_of("array.nfd"))


def test_values_with_no_coordinates(saved, tmp_path):
    with pytest.raises(InputError, match=r"`step=`.*`axes=`"):
        read_scan(LAYOUTS / "no_coordinates.mat", **PLANE)
    field = loadmat(LAYOUTS / "no_coordinates.mat")["Ey"]
    options, want = {**PLANE, "step": 0.014, "polarisation": "y"}, scan_of("no_coordinates.mat")[625:]
    listed = saved("re,im\n" + "".join(f"{value.real},{value.imag}\n" for value in field.T.ravel()))
    same_scan(read_scan(listed, **options, axes="y,x"), want)
    with pytest.raises(InputError, match="`step=`"):
        read_scan(listed, **PLANE)
    savemat(tmp_path / "a.mat", {"f_GHz": [9, 10], "S21": [2 * field[:, :21].T, field[:, :21].T]})
    got = read_scan(
        tmp_path / "a.mat", **options | {"step": (0.014, 0.01)}, axes="freq,y,x", length_unit="cm"
    )
    assert np.ptp(got.poses.position, axis=0) == pytest.approx([0.336, 0.2, 0])
    assert got.at(10e9).values[:, 0] == pytest.approx(field[:, :21].T.ravel())


def test_one_of_several_planes(saved, tmp_path):
    far = read_scan(LAYOUTS / "two_planes.mat", **AT_10, length_unit="mm", distance=0.06)
    assert transform(far, "equivalence").directivity_dbi() == pytest.approx(18.53, abs=0.07)
    for distance in (None, 0.05):
        with pytest.raises(InputError, match=r"2 planes, at \(45, 60\) mm"):
            read_scan(LAYOUTS / "two_planes.mat", **AT_10, length_unit="mm", distance=distance)
    text = (LAYOUTS / "plane_mixed_units.csv").read_text()
    smaller = "".join(
        f"{x},{y},{60 + x / 500},1,1,1,1\n" for x in range(-50, 51, 25) for y in range(-50, 51, 25)
    )
    same_scan(read_scan(saved(text + smaller), **PLANE), scan_of("plane_mixed_units.csv"))
    head, rows = (LAYOUTS / "sphere_near_with_radius.csv").read_text().split("\n", 1)
    other = re.sub(r"(?m)^10,100,([^,]*,[^,]*),.*", r"10,150,\1,1,1,1,1", rows)
    same_scan(
        read_scan(saved(f"{head}\n{other}{rows}"), distance=0.1), scan_of("sphere_near_with_radius.csv")
    )
    levels = (LAYOUTS / "amplitude_only.csv").read_text()
    both = saved(levels + levels.split("\n", 1)[1].replace(",45,", ",60,"))
    assert len(read_scan(both, **AT_10, polarisation="y")) == 1250


@pytest.mark.parametrize(
    "head",
    ["Angle (deg),S21 (dB),S21 (deg)", "Azimuth,Amplitude,Phase\ndeg,dB,deg", "theta,mag,phase\n-,-,-"],
)
def test_a_turntables_single_angle(head, saved):
    turn = np.arange(-90, 91, 2.0)
    path = saved(head + "\n" + "".join(f"{angle},{-3 * (angle / 15) ** 2},{2 * angle}\n" for angle in turn))
    scan = read_scan(path, **AT_10, distance=2, polarisation="vertical")
    assert scan.poses.position[:, 0] == pytest.approx(2 * np.sin(np.radians(turn)))
    assert scan.poses.polarisation == pytest.approx(np.tile([0, 1, 0], (91, 1))) and "one-angle" in codes(
        scan
    )
    pattern = read_pattern(path, 10e9, polarisation="y")
    assert np.isnan(pattern.directivity_dbi())
    assert np.degrees(pattern.beam().horizontal_width) == pytest.approx(30.05, abs=0.02)


def test_a_second_angle_is_not_ignored(saved):
    for second in ("Elevation (deg)", "Roll (deg)"):
        with pytest.raises(InputError, match="`columns=`"):
            read_scan(
                saved(f"Azimuth (deg),{second},re,im\n0,0,1,0\n0,10,1,0\n10,0,1,0\n10,10,1,0\n"), **PLANE
            )


@pytest.mark.parametrize("at", [1, 2, 300])
@pytest.mark.parametrize("row", ["n/a,n/a,n/a,n/a", "****,****,****,****", "# 0,0,45,-3"])
def test_a_dropped_row_is_reported(row, at, saved):
    lines = (LAYOUTS / "amplitude_only.csv").read_text().split("\n")
    scan = read_scan(saved("\n".join([*lines[:at], row, *lines[at + 1 :]])), **AT_10, polarisation="y")
    assert len(scan) == 624 and f"line {at + 1}" in scan.findings[codes(scan).index("left-out")]


def test_formats_are_told_by_content_or_named(tmp_path):
    for name in ("one_cut.cut", "azimuth_cut.ffe"):
        assert read_pattern(shutil.copy(LAYOUTS / name, tmp_path / "a.txt"), 10e9).method != "far-field table"
    for ending, words in ((".trx", "Satimo"), (".MSI", "Planet"), (".xlsx", "spreadsheet")):
        (path := tmp_path / f"a{ending}").write_bytes(b"\x01\x02 1 2 3")
        for read in (read_scan, read_pattern):
            with pytest.raises(InputError, match=words):
                read(path)


def test_each_frequency_of_a_report_has_its_own_gain(saved):
    traces = ("mag(rETheta) [V]", "ang_deg(rETheta) [deg]", "dB(GainTotal) []")
    names = [f"{trace} - Freq='{ghz}GHz' Phi='0deg'" for ghz in (10, 11) for trace in traces]
    lines = [",".join(f'"{name}"' for name in ("Theta [deg]", *names))]
    for theta in range(-80, 81, 5):
        volts = np.cos(np.radians(theta))
        lines.append(f"{theta}," + ",".join(f"{volts},0,{dbi + 20 * np.log10(volts)}" for dbi in (7, 9)))
    pattern = read_pattern(saved("\n".join(lines)))
    assert [row["stated_gain_dbi"] for row in pattern.details] == pytest.approx([7, 9])
