"""Far fields that hold a part of the sphere, and the solvers' grids and tables, written from closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearfar.analysis import Currents, InputError, NearfarWarning, Pattern, read_pattern, write_pattern
from nearfar.analysis.core.frames import angles, direction
from nearfar.analysis.core.units import C0, ETA
from nearfar.analysis.evaluation.comparison import compare
from nearfar.analysis.formats import is_pattern_file

CELLS = np.array([(x, y, 0) for x in range(-2, 3) for y in (-1.5, -0.5, 0.5, 1.5)]) * C0 / 20e9


def array(u=0.0, v=0.0):
    """5 x 4 Huygens sources along y at 10 GHz, steered to u and v, that radiate 4 pi watts."""

    def fed(amplitude):
        weights = amplitude * np.exp(-2j * np.pi * 10e9 / C0 * CELLS @ [[u], [v], [0]])
        return Pattern([Currents(10e9, CELLS, weights * [0, 1, 0] / ETA, weights * [-1, 0, 0])])

    return fed(np.sqrt(4 * np.pi / fed(1).peak().power))


STRAIGHT, STEERED = array(), array(0.2, -0.1)


def rows(*columns, mark=" "):
    return "".join(
        mark.join(f"{x:.8e}" for x in row) + "\n" for row in zip(*map(np.ravel, columns), strict=True)
    )


def ticra(pattern, theta, phi, basis="spherical", scale=1.0):
    a, b = (scale * part / np.sqrt(2 * ETA) for part in pattern.components(theta, phi, basis=basis).values())
    return rows(a.real, a.imag, b.real, b.imag)


def cuts(pattern, fixed, swept, conical=False, scale=1.0):
    text = ""
    for angle in fixed:
        where = np.radians(np.broadcast_arrays(*((angle, swept) if conical else (swept, angle))))
        text += f"Cut at 10 GHz\n{swept[0]} {swept[1] - swept[0]} {len(swept)} {angle} 1 {1 + conical} 2\n"
        text += ticra(pattern, *where, scale=scale)
    return text


def mismatch(got, want, towards):
    return (
        abs(got.vector(towards) - want.vector(towards)).max() / abs(want.vector(want.peak().direction)).max()
    )


@pytest.fixture
def read(tmp_path):
    def read(text, name="a.cut", **options):
        (tmp_path / name).write_text(text)
        assert is_pattern_file(tmp_path / name)
        return read_pattern(tmp_path / name, **options)

    return read


ROUND, ACROSS = np.arange(0, 360, 5.0), np.arange(-180, 181, 2.0)
PARTS = {
    "one cut": ([0], ACROSS, False),
    "three cuts": ([0, 45, 90], ACROSS, False),
    "half a cut": ([90], ACROSS[90:], False),
    "a narrow cap": (np.arange(0, 180, 15), ACROSS[75:106], False),
    "three cones": ([0, 10, 20], ROUND, True),
    "cones over the sphere": ([0, 45, 90, 135, 180], ROUND, True),
    "cones to the horizon": ([0, 30, 60, 90], ROUND, True),
}


@pytest.mark.parametrize("part", PARTS)
def test_a_part_gives_its_own_gain_and_serves_as_a_reference(part, read, tmp_path):
    got = read(cuts(STRAIGHT, *PARTS[part]))
    (row,) = json.loads(json.dumps(got.summary(), allow_nan=False))["frequencies"]
    assert (
        row["directivity_dbi"] is None and row["radiated_power_w"] is None and np.isnan(got.directivity_dbi())
    )
    assert row["stated_gain_dbi"] == pytest.approx(STRAIGHT.directivity_dbi(), abs=1e-3)
    truth = STRAIGHT.summary()["frequencies"][0]
    for key in ("beamwidth_horizontal_deg", "beamwidth_vertical_deg", "side_lobe_db"):
        assert row[key] is None or row[key] == pytest.approx(truth[key], abs=0.05)
    (apart,) = json.loads(json.dumps(compare(STRAIGHT, got), allow_nan=False))["frequencies"]
    assert apart["max_error_db"] < -100 and apart["directivity_difference_db"] is None
    write_pattern(got, tmp_path / "a.mat")
    again = read_pattern(tmp_path / "a.mat")
    assert np.isnan(again.directivity_dbi()) and again.details == got.details
    assert again.findings == got.findings
    if part != "a narrow cap":
        with pytest.raises(InputError, match="make up the field"):
            write_pattern(got, tmp_path / "a.csv", 0.1, 0.1)


@settings(max_examples=10)
@given(st.integers(0, 179), st.integers(5, 40), st.booleans())
def test_the_peak_is_the_highest_point_of_the_cut(read, phi, theta, conical):
    got = read(cuts(STEERED, [theta], ROUND, True) if conical else cuts(STEERED, [phi], ACROSS))
    line = np.radians(np.arange(-180, 180, 0.05))
    along = direction(np.radians(theta), line) if conical else direction(line, np.radians(phi))
    assert got.peak().intensity == pytest.approx(
        (abs(STEERED.vector(along)) ** 2).sum(1).max() / (2 * ETA), rel=1e-3
    )
    assert got.region.contains(got.peak().direction) and got.region.contains(along).all()
    assert got.region.contains(direction(*np.radians(np.mgrid[5:180:7, 1:360:7]))).mean() < 0.1


def test_grasp_repeats_one_row_for_the_cone_on_the_axis(read):
    on_axis = "Cut at 10 GHz\n0 5 72 0 1 2 2\n" + 72 * ticra(STEERED, 0, 0)
    got = read(on_axis + cuts(STEERED, [10, 20], ROUND, True))
    assert got.field(0, 1.0) == pytest.approx(STEERED.field(0, 1.0)) and len(got.findings) == 1


def test_a_normalised_level_is_no_gain(read):
    top = 10 ** (-STRAIGHT.directivity_dbi() / 20)
    assert read(cuts(STRAIGHT, [0], ACROSS, scale=top)).details == [
        {"peak_level_db": pytest.approx(0, abs=1e-3)}
    ]
    for scale in (top, 30):
        whole = read(cuts(STRAIGHT, np.arange(0, 180, 15), ACROSS[::2], scale=scale))
        assert whole.details == [{}]
        assert whole.directivity_dbi() == pytest.approx(STRAIGHT.directivity_dbi(), abs=0.01)


def cst(names, quantity, unit, theta, phi, parts, total):
    head = f"Theta [deg.]  Phi   [deg.]  Abs({quantity})[{unit}]  "
    head += "  ".join(f"Abs({name})[{unit}]  Phase({name})[deg.]" for name in names)
    levels = [f for part in parts for f in (20 * np.log10(abs(part) + 1e-10), np.angle(part, deg=True))]
    return f"{head}\n{'-' * 80}\n" + rows(theta, phi, total, *levels)


def test_a_normalised_dipole_is_not_isotropic(read):
    theta, phi = np.mgrid[0:181:10, 0:360:30]
    field = np.sin(np.radians(theta))
    text = cst(("Theta", "Phi  "), "Dir.", "dB", theta, phi, (field, 0 * field), 20 * np.log10(field + 1e-10))
    assert read(text, "a.txt", frequencies=1e9).directivity_dbi() == pytest.approx(1.761, abs=1e-3)
    parts, level = (field / 2, 0 * field), 20 * np.log10(field / 2 + 1e-10)
    lossy = read(cst(("Theta", "Phi"), "Grlz", "dB", theta, phi, parts, level), "a.txt", frequencies=1e9)
    assert lossy.details == [{"stated_gain_dbi": None, "stated_realised_gain_dbi": pytest.approx(-6.0206)}]


THETA, PHI = np.mgrid[0:179:4, 0:360:12]
ON_GRID = direction(*np.radians([THETA, PHI]))


@pytest.mark.parametrize(
    ("names", "basis"),
    [(("Horiz", "Verti"), "ludwig3"), (("Cross", "Copol"), "ludwig3"), (("Right", "Left "), "circular")],
)
def test_csts_other_bases(names, basis, read):
    parts = list(STEERED.components(*np.radians([THETA, PHI]), basis=basis).values())
    text = cst(names, "E   ", "dBV/m", THETA, PHI, parts, 0 * PHI)
    assert mismatch(read(text, "a.txt", frequencies=10e9), STEERED, ON_GRID) < 1e-6
    with pytest.raises(InputError, match="spherical or Ludwig-3"):
        read(cst(("Azimu", "Eleva"), "E", "dBV/m", THETA, PHI, parts, 0 * PHI), "a.txt", frequencies=10e9)


def test_hfss_reports_of_hands_and_of_a_column_for_each_cut(read):
    a, b = STEERED.field(*np.radians([THETA, PHI]))
    right, left = (a + 1j * b) / np.sqrt(2), (a - 1j * b) / np.sqrt(2)
    head = (
        "Phi [deg],Theta [deg],mag(rELHCP) [mV],ang_rad(rELHCP) [rad],dB(rERHCP) [],ang_deg(rERHCP) [deg]\n"
    )
    parts = 1e3 * abs(left), np.angle(left), 20 * np.log10(abs(right)), np.angle(right, deg=True)
    assert (
        mismatch(read(head + rows(PHI, THETA, *parts, mark=","), "a.csv", frequencies=10e9), STEERED, ON_GRID)
        < 1e-6
    )
    traces = {
        f"\"{name}(rE{component}) [V] - Freq='10GHz' Phi='{PHI[0, i]}deg'\"": take(field[:, i])
        for component, field in (("Theta", a), ("Phi", b))
        for name, take in (("re", np.real), ("im", np.imag))
        for i in range(PHI.shape[1])
    }
    text = ",".join(['"Theta [deg]"', *traces]) + "\n" + rows(THETA[:, 0], *traces.values(), mark=",")
    assert mismatch(read(text, "a.csv"), STEERED, ON_GRID) < 1e-6


# Each IGRID's direction, from its X and Y in radians.
GRIDS = {
    1: lambda u, v: (u, v, np.sqrt(1 - u**2 - v**2)),
    4: lambda az, el: (-np.sin(az) * np.cos(el), np.sin(el), np.cos(az) * np.cos(el)),
    5: lambda az, el: np.moveaxis(direction(np.hypot(az, el), np.arctan2(el, -az)), -1, 0),
    6: lambda az, el: (-np.sin(az), np.cos(az) * np.sin(el), np.cos(az) * np.cos(el)),
    9: lambda az, el: (np.sin(az) * np.cos(el), np.sin(el), np.cos(az) * np.cos(el)),
    10: lambda az, el: (np.sin(az), np.cos(az) * np.sin(el), np.cos(az) * np.cos(el)),
}
GRID_HEAD = (
    "VERSION: TICRA-EM-FIELD-V0.1\nField data in grid\nFREQUENCIES [GHz]:\n  0.1000000000E+02\n++++\n1\n"
)


@pytest.mark.parametrize("kind", GRIDS)
def test_ticra_grids(kind, read):
    x, y = np.meshgrid(np.linspace(-0.5, 0.5, 21) + 2 * 0.05, np.linspace(-0.4, 0.4, 17))
    towards, ragged = np.stack(GRIDS[kind](x, y), axis=-1), kind == 1
    limits = np.array([-0.5, -0.4, 0.5, 0.4]) * (1 if kind == 1 else 180 / np.pi)
    text = f"{GRID_HEAD}1 3 2 {kind}\n2 0\n{rows(*limits)}21 17 {int(ragged)}\n"
    for i, line in enumerate(towards):
        skipped = 4 if ragged and i > 13 else 0
        text += f"{skipped + 1} {21 - skipped}\n" * ragged + ticra(
            STEERED, *angles(line[skipped:]), "ludwig3"
        )
    got = read(text, "a.grd")
    inner = towards[1:-6, 1:-1]
    assert mismatch(got, STEERED, inner) < 1e-3 and got.region.contains(inner).all()
    assert got.region.contains(towards[15, 1]) != ragged and not got.valid(0.7, np.pi / 2)
    highest = 10 * np.log10((abs(STEERED.vector(towards)) ** 2).sum(-1).max() / (2 * ETA))
    assert np.isnan(got.directivity_dbi()) and got.details[0]["stated_gain_dbi"] == pytest.approx(highest)


def test_a_ticra_grid_of_theta_and_phi(read):
    points = ticra(STEERED, *np.radians(np.mgrid[0:181:5, 0:361:10]))
    text = f"{GRID_HEAD}1 1 2 7\n0 0\n0 0 360 180\n37 37 0\n{points}"
    assert read(text, "a.grd").directivity_dbi() == pytest.approx(STEERED.directivity_dbi(), abs=0.01)
    for damaged, words in (
        (text.replace("1 1 2 7", "1 1 2 3"), "near field on a plane"),
        (text[:-200], "line 13"),
        (text.replace("++++", ""), r"\+\+\+\+"),
    ):
        with pytest.raises(InputError, match=words):
            read(damaged, "a.grd")
    with pytest.raises(InputError, match="third component"):
        read("Field data in cuts\n0 1 2 0 1 1 3\n1 0 0 0 0.01 0\n1 0 0 0 0.01 0\n")


def nec(pattern, theta, phi, distance=None):
    """As NEC-2 prints it, for half the power lost. Its columns touch, and it leaves the sense of a null blank."""
    fields, factor = np.array(pattern.field(*np.radians([theta, phi]))).reshape(2, -1), 1
    text = " - - - RADIATION PATTERNS - - -\n"
    if distance:
        factor = np.exp(-1j * np.radians(144.82)) / distance
        text += f" RANGE= {distance:.6E} METERS\n EXP(-JKR)/R= {1 / distance:.5E} AT PHASE-144.82 DEGREES\n"
    text += "\n  - - ANGLES - -   - POWER GAINS -   - - - E(THETA) - - -\n  THETA  PHI  VERT.  HOR.  TOTAL\n"
    gains = 10 * np.log10((abs(fields) ** 2).sum(axis=0) / (4 * ETA) + 1e-30)
    for down, across, gain, *parts in zip(
        np.ravel(theta), np.ravel(phi), gains, *factor * fields, strict=True
    ):
        text += f"{down:8.2f}{across:9.2f}   -999.99-999.99{gain:8.2f}     .00000      .00  "
        text += "LINEAR" if gain > -100 else "      "
        text += "".join(f"{abs(part):15.5E}{np.angle(part, deg=True):9.2f}" for part in parts) + "\n"
    return text + "\n\n ***** DATA CARD NO.  4   EN   0 0 0 0" + "  0.00000E+00" * 6 + "\n"


@pytest.mark.parametrize("distance", [None, 100.0])
def test_necs_output(distance, read):
    head = "  NUMERICAL ELECTROMAGNETICS CODE\n - - - FREQUENCY - - -\n FREQUENCY= 1.0000E+04 MHZ\n"
    text = head + nec(STEERED, *np.mgrid[0:181:6, 0:360:12], distance) + nec(STEERED, 0 * ROUND + 90, ROUND)
    got = read(text, "a.txt")
    assert got.frequencies == 10e9 and got.findings[0].code == "file-choice"
    assert mismatch(got, STEERED, direction(*np.radians(np.mgrid[0:181:6, 0:360:12]))) < 2e-4
    assert got.directivity_dbi() - got.details[0]["stated_gain_dbi"] == pytest.approx(3.01, abs=0.03)
    lines = text.split("\n")
    for damaged, words in (
        (head, "RP card"),
        ("\n".join([*lines[:30], f"x{lines[30]}", *lines[31:]]), "line 31"),
    ):
        with pytest.raises(InputError, match=words):
            read(damaged, "a.out")


def test_planet(read, tmp_path):
    def written(pattern):
        write_pattern(pattern, tmp_path / "a.msi")
        lines = (tmp_path / "a.msi").read_text().splitlines()
        assert lines[5] == "HORIZONTAL 360" and lines[366] == "VERTICAL 360" and len(lines) == 727
        return (
            dict(line.split(" ", 1) for line in lines[:5]),
            np.loadtxt(lines[6:366]),
            np.loadtxt(lines[367:]),
        )

    # Looking along z with y up, +x is on the left, which is anticlockwise from above; and -y is downwards.
    head, across, down = written(STEERED)
    assert head["FREQUENCY"] == "10000" and head["GAIN"] == f"{STEERED.directivity_dbi():.2f} dBi"
    assert across[:, 1].argmin() == 349 and down[:, 1].argmin() in (5, 6) and head["TILT"] == "5.5"
    assert across[:, 1].min() < 0.02 and across[:, 0].tolist() == list(range(360))
    with pytest.warns(NearfarWarning, match="z upwards"):
        _, across, down = written(Pattern([Currents(1e9, [0, 0, 0], electric=[0, 0, 1])]))
    assert not across[:, 1].any() and down[[0, 45, 90], 1].tolist() == [0, 3.01, 60]
    with pytest.raises(InputError, match="needs a gain or a directivity"):
        write_pattern(replace(read(cuts(STRAIGHT, [0], ACROSS)), details=()), tmp_path / "a.msi")
