"""What an error of time does to the samples of a flown scan."""

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.frames import dot
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.units import wavenumber
from nearfar.analysis.geometry.surface import CROSSED

JUMP = 2.5  # chosen: a step this many times the usual one leads to another leg


def jitter_noise(scan: Scan) -> Real:
    """(N,): the rms error that the clocks' jitter gives each sample, at one frequency. Zero if it was not flown."""
    if not (timing := scan.timing):
        return np.zeros(len(scan))
    return abs(change_per_sweep(scan)) * timing.jitter / timing.period


def change_per_sweep(scan: Scan) -> Complex:
    """(N,): the slope of the values along the probe's way, at one frequency, from one sweep to the next.

    The rows are in the order of measuring. The phase k r of a wave from the origin may turn too quickly for a
    difference to follow, so it is taken out first::

        v = w exp(-jkr),    dv = exp(-jkr) dw - j k v dr
    """
    values, (position, polarisation) = scan.values[:, 0], (scan.poses.position, scan.poses.polarisation)
    alternate = np.median(abs(dot(polarisation[1:], polarisation[:-1]))) < CROSSED
    apart = 2 if alternate else 1  # a second port's sample follows each of the first's
    k = 0.0 if scan.quantity == "magnitude" else wavenumber(scan.frequencies[0])
    phase = k * np.linalg.norm(position, axis=1)
    slow, length = values * np.exp(1j * phase), np.linalg.norm(position[apart:] - position[:-apart], axis=1)
    on_leg = (length <= JUMP * np.median(length)) & (
        abs(dot(polarisation[apart:], polarisation[:-apart])) > CROSSED
    )

    def slope(series: Complex) -> Complex:
        """The mean of the differences before and after, of those that are on the leg."""
        steps, count = on_leg * (series[apart:] - series[:-apart]), on_leg.astype(float)
        before, after = (apart, 0), (0, apart)
        return (np.pad(steps, before) + np.pad(steps, after)) / np.maximum(
            np.pad(count, before) + np.pad(count, after), 1
        )

    return slope(slow) * np.exp(-1j * phase) - 1j * values * slope(phase)
