"""The errors that a scan's poses could betray."""

from collections.abc import Iterator

import numpy as np

from nearfar.analysis.core.arrays import Mask, Real
from nearfar.analysis.core.frames import angles, dot, spherical_basis
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.units import C0
from nearfar.analysis.geometry.surface import polarisation_groups
from nearfar.analysis.transforms.sources.calibration.terms import Factor, Offset, Shift, Term

# All chosen.
# How nearly the probe must keep to two crossed orientations, in some basis, to have two channels.
TWO_WAYS = 0.7
SURFACE_GAP = 0.5  # wavelengths along the probe's axis that part two surfaces
SURFACE_SHARE = 0.1  # of the samples, that make a surface and not a few checks
MAX_SURFACES = 4


def candidates(scan: Scan, dual_polarised: bool) -> Iterator[Term]:
    """All but outliers and echoes, which have to be sought."""
    poses = scan.poses
    yield Offset("leakage", share=np.ones(len(poses)))
    groups = polarisation_groups(poses.polarisation) or []
    # With the probe held in two fixed ways, a tip off the axis only shifts the AUT, and any ratio of the two
    # polarisations is the field of some AUT.
    fixed = 0 < len(groups) <= 2
    if not fixed or any((poses.polarisation[g] @ poses.polarisation[g[0]]).min() < 0 for g in groups):
        across = np.cross(poses.polarisation, poses.look)
        yield Shift("tip-offset", directions=np.array([across, poses.polarisation]))
    if dual_polarised and (second := second_channel(poses)) is not None:
        yield Offset("leakage", 1, share=second - 0.5)
        if not fixed:
            yield Factor("imbalance", share=second - 0.5)
    for number, rows in enumerate(surfaces(scan)[1:], 1):
        yield Factor("surface-step", number, share=1.0 * rows)
        yield Shift("surface-spacing", number, directions=-poses.look[None] * rows[:, None])
        axes = np.linalg.eigh(poses.look[rows].T @ poses.look[rows])[1]
        yield Shift("surface-shift", number, directions=axes.T[:2, None] * rows[:, None])


def second_channel(poses: Poses) -> Real | None:
    """For each sample, 0 in the probe's first orientation (x, or theta) and 1 in its second; None if it has no two."""
    theta, phi = angles(-poses.look)
    along_theta, along_phi = spherical_basis(theta, phi)
    roll = np.arctan2(dot(poses.polarisation, along_phi), dot(poses.polarisation, along_theta))
    rolls = np.array([roll + phi, roll])  # in Ludwig's third basis, and in theta and phi
    alike = np.exp(4j * rolls).mean(axis=1)
    best = abs(alike).argmax()
    return np.sin(rolls[best] - np.angle(alike[best]) / 4) ** 2 if abs(alike[best]) > TWO_WAYS else None


def surfaces(scan: Scan) -> list[Mask]:
    """The samples of each plane, sphere or cylinder, the nearest to the AUT first."""
    depth = -dot(scan.poses.position, scan.poses.look)
    order = np.sort(depth)
    starts = order[1:][np.diff(order) > SURFACE_GAP * C0 / scan.frequencies[0]]
    layer = np.searchsorted(starts, depth, side="right")
    found = [layer == number for number in np.flatnonzero(np.bincount(layer) > SURFACE_SHARE * len(scan))]
    # The faces of a box lie at different depths too, but were measured as one and face different ways.
    facing = [scan.poses.look[rows].mean(axis=0) for rows in found]
    parallel = all(np.linalg.norm(way - facing[0]) < 1 - TWO_WAYS for way in facing)
    return found if parallel and len(found) <= MAX_SURFACES else []
