"""What a probe that faces the origin reads from each spherical wave. The time factor is exp(-iwt).

The AUT's field is a sum of outgoing waves, TE (s = 1) and TM (s = 2)::

    E = k sqrt(eta) sum of Q_smn F_smn
    H = -i k / sqrt(eta) sum of Q_smn F_(3-s)mn

With h_n the spherical Hankel function of the first kind, at kr, and r, t and p the unit vectors of radius, theta
and phi, the waves are, but for the factor sqrt((2n + 1) / 4 pi) that the harmonics carry::

    F_1mn = h_n (u t - v p) exp(i m phi)
    F_2mn = (h'_n (v t + u p) + sqrt(n (n + 1)) h_n / kr d^n_{m,0} r) exp(i m phi)

    h'_n = d(kr h_n) / (kr d(kr)) = h_(n-1) - n h_n / kr
    u = -i (d^n_{m,1} + d^n_{m,-1}) / 2,   v = (d^n_{m,-1} - d^n_{m,1}) / 2

By reciprocity, a probe reads the sum of E . J - H . M over its current elements. Standing on +z, it reads P_{s,mu,n}
from the wave (s, mu, n). Turning it to (phi, theta, chi) turns each wave into the others of its degree, which gives
the transmission formula::

    w(chi, theta, phi) = sum of Q_smn exp(i m phi) d^n_{m,mu}(theta) exp(i mu chi) P_{s,mu,n}

So the signal's harmonic (mu, m, n) has the amplitude Q_1mn P_{1,mu,n} + Q_2mn P_{2,mu,n}. A first-order probe
reads only mu = +1 and -1, and those two equations give Q_1mn and Q_2mn.

The formula is (4.40) in J. E. Hansen (ed.), Spherical Near-Field Antenna Measurements, 1988, by the number under
which others quote it. The book finds P by translating the probe's waves. Summing over its elements needs no such step.
"""

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.frames import X, Y, Z, angles, dot, spherical_basis, unit
from nearfar.analysis.core.probes import Probe
from nearfar.analysis.core.units import ETA, wavenumber
from nearfar.analysis.transforms.spherical.harmonics import wigner
from nearfar.analysis.transforms.spherical.waves import SphericalWaves

# mu: the two that are corrected, then those that are judged.
PROBE_ORDERS = np.array([1, -1, 0, 2, -2, 3, -3])
MIN_RESPONSE = 1e-6  # chosen: a wave that the probe reads this much more weakly than its partner is left out
AT_POLE = np.array([Y, X, -Z])  # the probe's axes, as rows, when it stands on +z polarised along x


class ProbeResponse:
    """The constants P of a probe at `radius` metres, up to a degree."""

    def __init__(self, probe: Probe, frequency: float, radius: float, degree: int) -> None:
        self.frequency = frequency
        self._constants = _constants(probe, frequency, radius, degree)
        self._inverse = np.linalg.pinv(self._constants[:, :2], rcond=MIN_RESPONSE).T  # [mu, s, n]

    def waves(self, amplitudes: Complex) -> SphericalWaves:
        """First-order probe correction: the waves for which the probe's signal has these amplitudes."""
        plus, minus = self._inverse[..., None, : amplitudes.shape[2]]
        return SphericalWaves(self.frequency, plus * amplitudes[0] + minus * amplitudes[1])

    def higher_order(self, waves: SphericalWaves) -> float:
        """The rms signal that the probe's other azimuthal orders pick up, over that of the first."""
        gain = abs(self._constants[: waves.degree + 1]) ** 2
        signal = np.einsum("nus,sn->u", gain, waves.mode_power.sum(axis=1))
        return float(np.sqrt(signal[2:].sum() / signal[:2].sum()))


def _constants(probe: Probe, frequency: float, radius: float, degree: int) -> Complex:
    """P, indexed [n, mu, s]."""
    k, elements = wavenumber(frequency), probe.currents(frequency)
    position = elements.position @ AT_POLE + radius * Z
    theta, phi = angles(position)
    kr, n = k * np.linalg.norm(position, axis=1), np.arange(1, degree + 1)[:, None, None]
    hankel = _hankel(degree, kr)[:, None]
    value, slope = hankel[1:], hankel[:-1] - n * hankel[1:] / kr  # h_n and h'_n

    mu = PROBE_ORDERS[:, None]
    d = np.array(list(wigner(degree, mu, np.array([1, 0, -1])[:, None, None], theta)))[1:]
    plus, middle, minus = np.moveaxis(d, 1, 0) * np.exp(1j * mu * phi)
    u, v = -0.5j * (plus + minus), (minus - plus) / 2

    def read(moments: Complex) -> Complex:
        """F_1 and F_2 dotted with the moments, which are conjugated into this time factor, and summed."""
        along_r, along_theta, along_phi = (
            dot(moments.conj() @ AT_POLE, vector) for vector in (unit(position), *spherical_basis(theta, phi))
        )
        te = value * (u * along_theta - v * along_phi)
        tm = slope * (v * along_theta + u * along_phi)
        tm = tm + np.sqrt(n * (n + 1)) * value / kr * middle * along_r
        return np.stack([te.sum(axis=-1), tm.sum(axis=-1)], axis=-1)

    electric, magnetic = elements.moments
    # A wave's magnetic field is -i / eta times the electric field of its partner, TM for TE.
    constants = k * np.sqrt(ETA) * (read(electric) + 1j / ETA * read(magnetic)[..., ::-1])
    return np.concatenate([0 * constants[:1], constants])


def _hankel(degree: int, x: Real) -> Complex:
    """Spherical, of the first kind. They grow with the degree, so the upward recurrence is stable::

    h_(n+1)(x) = (2n + 1) / x h_n(x) - h_(n-1)(x)
    """
    h = [np.exp(1j * x) / x, -1j * np.exp(1j * x) / x]
    for n in range(degree):
        h.append((2 * n + 1) / x * h[-1] - h[-2])
    return np.array(h[1:])
