"""Signs in the samples themselves of a wrong unit or of the opposite time convention.

Both show in how the phase changes between neighbours. A wave that leaves the aperture lags by k for each
metre further from it, and no wave that travels changes faster than that in any direction.
"""

import numpy as np

from nearfar.analysis.core.arrays import Index
from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.units import in_ghz, in_mm, wavenumber

# All are chosen, wide enough that no scan with the right units and convention in the tests gets a warning.
MIN_SAMPLES = 50  # of one polarisation
PICKS, NEIGHBOURS = 200, 4  # samples that are looked at, and how many round each
FLOOR = 0.01  # of the peak; weaker samples may be noise
WIDTHS = (0.3, 5000)  # of a real scan, in wavelengths
MIN_DEPTH = 0.05  # spread of the distances from the origin, over their mean
MIN_RISE = 0.05  # change of that distance between neighbours, over their gap
SMOOTH = 0.35  # nepers between neighbours, below which their phases can be compared
MAX_SLOPE, WIDE_STEP = 2, 2  # the phase's slope over k, and a step in wavelengths
MIN_CORRELATION, SIGMAS = 0.3, 4  # with a wave from the aperture, and the standard errors that it must exceed
UNITS = "check the units, and see `length_unit=` and `frequency_unit=`"


def check_plausibility(scan: Scan, convention_known: bool = False) -> list[Finding]:
    """Compare the phase of neighbours a and b, in mid-band, with that of a wave from the origin.

    ::

        turn = arg(v_a conj(v_b))        lag = k (r_a - r_b)

    With exp(+jwt) an outgoing wave has turn = -lag, and any wave has |turn| <= k |x_a - x_b|.
    """
    middle = len(scan.frequencies) // 2
    k, values, position = wavenumber(scan.frequencies[middle]), scan.values[:, middle], scan.poses.position
    if len(scan) < MIN_SAMPLES or not values.any():
        return []
    wavelength, size, at = 2 * np.pi / k, np.ptp(position, axis=0).max(), in_ghz(scan.frequencies[middle])
    if size and not WIDTHS[0] < size / wavelength < WIDTHS[1]:
        text = f"the scan is {in_mm(size)} across, which is {size / wavelength:.2g} wavelengths at {at}"
        return [Finding("units", f"{text}: {UNITS}")]
    if scan.quantity == "magnitude":
        return []
    a, b = _neighbours(scan, np.flatnonzero(abs(values) > FLOOR * abs(values).max()))
    radius = np.linalg.norm(position, axis=1)
    # A reflection goes both ways, and on a sphere no sample is further out than another.
    if scan.quantity == "s11" or len(a) < MIN_SAMPLES or np.ptp(radius) < MIN_DEPTH * radius.mean():
        return []
    gap, lag = np.linalg.norm(position[a] - position[b], axis=1), k * (radius[a] - radius[b])
    turn, step = np.angle(values[a] * values[b].conj()), np.median(gap) / wavelength
    smooth = np.median(abs(np.log(abs(values[a] / values[b])))) < SMOOTH
    apart = f"the samples are {step:.2g} wavelengths apart at {at}, and their phase"
    if smooth and np.median(abs(turn) / (k * gap)) > MAX_SLOPE:
        return [Finding("units", f"{apart} changes faster than a wave's can: {UNITS}")]
    # A wave from the AUT's edge arrives up to r0 / r away from the radial direction. Where the surface faces the
    # origin more closely than that, as a sphere round a nearby centre does, the origin does not predict the phase.
    if np.median(abs(lag) / (k * gap)) < min(MIN_RISE, scan.aut.radius / radius.mean() or MIN_RISE):
        return []
    correlation = max(np.cos(turn + lag).mean(), np.cos(turn - lag).mean())
    if smooth and step > WIDE_STEP and correlation < MIN_CORRELATION:
        return [Finding("units", f"{apart} is not that of a wave from the aperture: {UNITS}")]
    # Positive for a wave that comes in. Neighbours share a sample, so only the picks count as independent.
    inward = np.sin(turn) * np.sin(lag)
    sure = inward.mean() > SIGMAS * inward.std() / np.sqrt(len(a) / NEIGHBOURS)
    if convention_known or not (sure and inward.mean() > MIN_CORRELATION * np.mean(np.sin(lag) ** 2)):
        return []
    text = "the phase leads away from the aperture: unless the AUT focuses beyond the scan, the data have the"
    return [Finding("time-convention", f"{text} opposite time convention, exp(-jwt); see `time_convention=`")]


def _neighbours(scan: Scan, rows: Index) -> tuple[Index, Index]:
    """Pairs of nearby samples with the same polarisation, from all over the scan."""
    count = min(len(rows), PICKS, max(20, 10**7 // len(rows)))
    x, y, z = np.ascontiguousarray(scan.poses.position[rows].T)
    polarisation, pairs = scan.poses.polarisation[rows], []
    for pick in np.random.default_rng(0).choice(len(rows), count, replace=False):
        gap = (x - x[pick]) ** 2 + (y - y[pick]) ** 2 + (z - z[pick]) ** 2
        gap[(gap < 1e-18) | (polarisation @ polarisation[pick] < 0.95)] = np.inf
        nearest = np.argpartition(gap, min(NEIGHBOURS, len(rows) - 1))[:NEIGHBOURS]
        pairs += [(pick, other) for other in nearest if gap[other] < 5 * gap.min()]
    a, b = rows[np.array(pairs, int).reshape(-1, 2).T]
    return a, b
