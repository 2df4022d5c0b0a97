"""The figures of merit of a beam, and bounds on those that the edge of the valid region cuts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.aut import Polarisation
from nearfar.analysis.core.frames import axes_about, direction, unit
from nearfar.analysis.core.units import ETA, db10, db20
from nearfar.analysis.geometry.region import Region
from nearfar.analysis.pattern.directivity import Peak, Radiator, degree, intensity, quadrature
from nearfar.analysis.pattern.lobes import Top, highest_lobes
from nearfar.analysis.pattern.polarisation import LINEAR, axial_ratio, co_cross
from nearfar.analysis.pattern.tabulated import ON_CUT, sparse_table

# Chosen: samples along a cut to the narrowest lobe, and their widest spacing.
PER_LOBE, WIDEST_STEP = 8, np.radians(0.5)
HIGHER = 1.05  # chosen, 0.2 dB: a lobe outside the valid region that is higher by less is a twin
# Chosen: a lobe must fall to this share of its power before the edge. Truncation bends a pattern down there, and
# made false tops up to 2.5 dB too low on a horn's planar scans.
FALLEN = 0.5
BACKWARDS = -0.7  # chosen: the cosine, from boresight, beyond which a beam's planes are laid from behind


class HalfPower(NamedTuple):
    """A half-power point: its angle from the peak, its direction, and the power's fall per radian over the peak's."""

    offset: float
    direction: Real
    slope: float


@dataclass(frozen=True)
class Beam:
    """Figures of merit inside the valid region. None is a figure that the data do not hold.

    Beamwidths are between the half-power points, in radians, in the AUT's horizontal and vertical planes
    through the peak. Levels are relative to the peak. The axial ratio is at the peak. `edges` are the
    half-power points to the right, up, left and down, and `lobe` is the direction of the highest side lobe.

    `at_least` has a lower bound, under the figure's name, for each that the edge of the valid region cuts. Such a
    beamwidth or side lobe is itself None. The cross-polar level stays, as the highest inside the valid region.
    """

    horizontal_width: float | None
    vertical_width: float | None
    side_lobe_db: float | None
    cross_polar_db: float | None
    axial_ratio_db: float | None
    edges: tuple[HalfPower | None, ...] = field(default=(None,) * 4, repr=False, compare=False)
    lobe: Real | None = field(default=None, repr=False, compare=False)
    at_least: Mapping[str, float] = field(default_factory=dict, hash=False)

    @property
    def as_read(self) -> Self:
        """With the side lobe as high as it was seen to rise, which is the level whose errors are worked out."""
        return replace(self, side_lobe_db=self.at_least.get("side_lobe_db", self.side_lobe_db))

    @property
    def co_polar_only(self) -> Self:
        """Without the figures that need both polarisations."""
        bounds = {name: bound for name, bound in self.at_least.items() if name != "cross_polar_db"}
        return replace(self, cross_polar_db=None, axial_ratio_db=None, at_least=bounds)


def beam_axes(peak: Real) -> Real:
    """As columns: horizontal and vertical across a beam, and the beam itself. All are in the AUT's frame."""
    if peak[2] > BACKWARDS:
        return axes_about(peak)
    about_y = np.diag([-1.0, 1.0, -1.0])  # the shortest rotation from +z to -z is about no one axis
    return about_y @ axes_about(about_y @ peak)


def measure_beam(source: Radiator, peak: Peak, region: Region, axes: Real, co: Polarisation) -> Beam:
    """`axes` are the AUT's, and `co` its polarisation."""
    if not region.contains(peak.direction[None])[0]:
        return Beam(None, None, None, None, None)
    order, frame = degree(source), axes @ beam_axes(peak.direction @ axes)

    def powers(directions: Real) -> Real:
        values = source.far_field(directions)
        cross = co_cross(values @ axes, directions @ axes, co)[1]
        return np.array([intensity(values), abs(cross) ** 2 / (2 * ETA)]) / peak.intensity

    edges, reached = half_power_points(source, peak, region, frame, np.pi / 2 * np.arange(4))
    figures: dict[str, float | None] = dict.fromkeys(("horizontal_width", "vertical_width", "side_lobe_db"))
    at_least = {}
    cuts = sparse_table(source)
    for name, sides in (("horizontal_width", [0, 2]), ("vertical_width", [1, 3])):
        width = float(sum(edge.offset if (edge := edges[i]) else reached[i] for i in sides))
        if all(edges[i] for i in sides):
            figures[name] = width
        elif cuts and cuts.is_half_cuts and (halves := [edge.offset for i in sides if (edge := edges[i])]):
            figures[name] = 2 * halves[0]  # if the beam is symmetric, as the file's finding says
        elif width > (4 * ON_CUT if cuts else 0) and (reached[sides] < _offsets(source)[-1]).any():
            at_least[name] = width

    if cuts:  # off them, either level may be higher
        nodes = cuts.directions.reshape(-1, 3)
        crossed, found = powers(nodes)[1], cuts.side_lobe(peak, _offsets(source))
        lobe = Top(found[0], found[1], cut=True) if found else None
        cross = Top(float(crossed.max()), nodes[crossed.argmax()], cut=True)
    else:
        lobe, cross = highest_lobes(powers, order, frame, region)
    if lobe and (lobe.cut or _may_be_higher(lobe, source, peak, region)):
        at_least["side_lobe_db"] = float(db10(lobe.level))
    elif lobe:
        figures["side_lobe_db"] = float(db10(lobe.level))
    at_peak, towards = source.far_field(peak.direction[None])[0] @ axes, peak.direction @ axes
    co_peak = abs(co_cross(at_peak, towards, co)[0]) / np.linalg.norm(at_peak)
    cross_polar_db = float(db20(np.sqrt(cross.level) / max(co_peak, LINEAR)))
    if cross.cut:
        at_least["cross_polar_db"] = cross_polar_db
    return Beam(
        figures["horizontal_width"],
        figures["vertical_width"],
        figures["side_lobe_db"],
        cross_polar_db,
        float(db20(axial_ratio(at_peak, towards))),
        edges,
        lobe.direction if lobe else None,
        at_least,
    )


def half_power_points(
    source: Radiator, peak: Peak, region: Region, frame: Real, azimuths: Real
) -> tuple[tuple[HalfPower | None, ...], Real]:
    """Along cuts that leave the peak at `azimuths` about the last column of `frame`; and how far each is valid."""
    offset = _offsets(source)
    spokes = direction(offset, azimuths[:, None]) @ frame.T
    valid = np.logical_and.accumulate(region.contains(spokes) | (offset == 0), axis=1)
    level = np.full(valid.shape, np.nan)
    level[valid] = intensity(source.far_field(spokes[valid])) / peak.intensity
    edges = tuple(_half_power(offset, *spoke) for spoke in zip(level, spokes, strict=True))
    return edges, offset[valid.sum(axis=1) - 1]


def _offsets(source: Radiator) -> Real:
    """The angles of the samples along a cut, from its start to the opposite direction."""
    return np.arange(0, np.pi, min(np.pi / (PER_LOBE * degree(source)), WIDEST_STEP))


def _may_be_higher(lobe: Top, source: Radiator, peak: Peak, region: Region) -> bool:
    """Whether a lobe has not yet fallen at the valid region's edge, or the field in front beyond it is higher.

    That field is only an estimate, so it gives no figure.
    """
    offset = _offsets(source)
    away = unit(lobe.direction * (lobe.direction @ peak.direction) - peak.direction)
    onwards = np.outer(np.cos(offset), lobe.direction) + np.outer(np.sin(offset), away)
    before_edge = np.logical_and.accumulate(region.contains(onwards))
    front = quadrature(degree(source), region.axis, np.pi / 2)[0]
    outside = front[~region.contains(front)]
    level = intensity(source.far_field(np.vstack([outside, onwards[before_edge]]))) / (
        lobe.level * peak.intensity
    )
    beyond, flank = np.split(level, [len(outside)])
    return bool((beyond > HIGHER).any() or ((flank > FALLEN).all() and not before_edge.all()))


def _half_power(offset: Real, level: Real, directions: Real) -> HalfPower | None:
    """Where a cut first falls to one half, if it is still valid there."""
    i = int(np.argmin(level > 0.5))
    if not level[i] <= 0.5 or i == 0:
        return None
    back, step = np.interp(np.sqrt(0.5), np.sqrt(level[[i, i - 1]]), [0, 1]), offset[1]
    towards = unit((1 - back) * directions[i] + back * directions[i - 1])
    return HalfPower(float(offset[i] - back * step), towards, float((level[i - 1] - level[i]) / step))
