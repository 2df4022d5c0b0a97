"""The power that a fit sends behind the AUT, where a scan in front of it has no say."""

import numpy as np

from nearfar.analysis.core.frames import Z, direction, spherical_basis
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.probes import IDEAL
from nearfar.analysis.core.units import wavenumber
from nearfar.analysis.geometry.quadrature import GOLDEN_ANGLE
from nearfar.analysis.pattern.directivity import degree, intensity, quadrature
from nearfar.analysis.transforms.sources.coupling import coupling_matrix
from nearfar.analysis.transforms.sources.dense import DenseFit

FAR = 1e3  # radii of the box; derived: the far field of any box that is filled, and within single precision


def back_share(fit: DenseFit, frequency: float) -> float:
    """Of the power that the fitted currents radiate, the share that goes into the rear hemisphere."""
    currents, power = fit.mesh.currents(frequency, fit.unknowns, np.eye(3)), []
    for axis in Z, -Z:
        directions, solid_angle = quadrature(degree(currents), axis, np.pi / 2)
        level = intensity(currents.far_field(directions.reshape(-1, 3))).reshape(directions.shape[:2])
        power.append((level * solid_angle).sum())
    return float(power[1] / sum(power))


def quieten_back(fit: DenseFit, frequency: float, share: float) -> None:
    """Bring `back_share` down to `share`, as far as the samples allow."""
    if (now := back_share(fit, frequency)) <= share:
        return
    # Probes far behind the AUT, one for each lobe that it can have, and each for the same solid angle.
    radius = np.linalg.norm(np.ptp(fit.mesh.points, axis=0)) / 2
    count = int((wavenumber(frequency) * radius + 1) ** 2)
    theta, phi = np.arccos(-(np.arange(count) + 0.5) / count), np.arange(count) * GOLDEN_ANGLE
    out = direction(theta, phi)
    far = Poses.join(*(Poses.of(FAR * radius * out, along, -out) for along in spherical_basis(theta, phi)))
    rows = coupling_matrix(far, fit.mesh, IDEAL.currents(frequency))
    fall = share / (1 - share) * (1 - now) / now
    fit.quieten(far, rows, float(fall * np.linalg.norm(rows @ fit.unknowns) ** 2))
