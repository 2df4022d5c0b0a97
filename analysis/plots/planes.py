"""Which cuts to draw, and over what range. The figures, the tables and the page all ask here."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.aut import Polarisation
from nearfar.analysis.core.figure_options import DEFAULT_FIGURES, FigureOptions
from nearfar.analysis.core.frames import Z, angles, direction
from nearfar.analysis.pattern.beam import beam_axes, half_power_points
from nearfar.analysis.pattern.intervals import NARROW_DEG
from nearfar.analysis.pattern.polarisation import Basis, components, detect
from nearfar.analysis.pattern.tabulated import sparse_table
from nearfar.analysis.plots import style
from nearfar.analysis.plots.view import View

# These only decide how a picture is laid out, and are all chosen by eye.
WIDTHS_SHOWN = 6  # either side of a narrow beam
ENDS = (0.6, 1.2, 3, 6, 12, 30, 60)  # degrees, for a narrow beam
BROAD_DEG = 40  # a wider beam has no low side lobes, so its cuts need less depth
OPPOSITE = 179.999  # degrees: at 180, Ludwig's third definition gives no direction
AROUND = np.arange(-180.0, 181)  # degrees
# The cosine, from boresight, beyond which a beam's polarisation is defined about the beam itself.
SIDEWAYS = 0.5
STEPS = np.array([1, 0.5, 0.25, 0.1, 0.05, 0.025, 0.01, 0.005, 0.0025, 0.001])  # degrees


@dataclass(frozen=True, eq=False)
class Plane:
    """A great circle through the z axis of `frame`, at `azimuth` degrees from its x axis. It is in the AUT's frame.

    `half_power` are the angles along it of the beam's edges, if it passes through the beam and both are valid.
    """

    name: str
    frame: Real
    azimuth: float
    co: Polarisation
    half_power: tuple[float, float] | None

    @property
    def phi(self) -> str:
        """Such as "φ = 90°", for a cut that starts from boresight; else empty."""
        return f"φ = {round(self.azimuth, 1):g}°" if self.frame[2, 2] == 1 else ""

    @property
    def label(self) -> str:
        return ", ".join(filter(None, [self.name, self.phi]))

    @property
    def width(self) -> float | None:
        return None if self.half_power is None else self.half_power[1] - self.half_power[0]

    @property
    def width_text(self) -> str:
        """To the decimals of the tables, or more for a narrow beam."""
        return "" if self.width is None else f"{self.width:.{1 if self.width >= NARROW_DEG else 2}f}°"

    @property
    def squint(self) -> float:
        """The angle of its zero from its point nearest to boresight, in degrees."""
        start, across = self.directions(np.array([0, 90]))
        return (
            float(np.degrees(np.arctan2(-across[2], start[2])))
            if abs(start[2]) + abs(across[2]) > 0.1
            else 0.0
        )

    def directions(self, angle: Real) -> Real:
        """At angles along it, in degrees."""
        angle = np.where(abs(angle) == 180, np.sign(angle) * OPPOSITE, angle)
        return direction(np.radians(angle), np.radians(self.azimuth)) @ self.frame.T

    def components(self, view: View, angle: Real, basis: Basis = "co-cross") -> dict[str, Complex]:
        """Ludwig's co-polar direction about boresight would put nulls in the H-plane of a beam that points sideways."""
        directions = self.directions(angle)
        if basis != "co-cross" or self.frame[2, 2] >= SIDEWAYS:
            return view.components(directions, basis)
        return components(view.field(directions) @ self.frame, directions @ self.frame, basis, self.co)

    def band(self, view: View, angle: Real, name: str, values: Complex) -> tuple[Real, Real]:
        """That of one of the `components`."""
        return view.band(
            self.directions(angle), abs(values), name == "cross" and bool(self.frame[2, 2] >= SIDEWAYS)
        )


class CutSet:
    """The cuts of a view. Angles are in degrees.

    By default they are the two principal planes and the diagonal between them, through the peak. Where that lies
    off boresight, the angle along each is from the peak. If one of the `others` is known only along cuts at constant
    phi, they are at constant phi too.
    """

    def __init__(
        self, view: View, options: FigureOptions = DEFAULT_FIGURES, others: Sequence[View] = ()
    ) -> None:
        self.view, self.options = view, options
        tabulated = next((each.known_cuts for each in (view, *others) if each.known_cuts), ())
        co, about_peak = view.pattern.polarisation, beam_axes(view.peak)
        if view.steered and view.peak[2] < SIDEWAYS:
            co = detect(view.field(view.peak[None])[0] @ about_peak, Z)
        principal = _principal(co, view.steered)
        chosen = np.degrees(options.cuts).tolist() if options.cuts else list(tabulated)
        self.steered = view.steered and not chosen
        frame = about_peak if self.steered else np.eye(3)
        self.planes, through_beam = [], self.steered or not view.steered
        for azimuth in chosen or principal:
            name = next((text for own, text in principal.items() if abs(own - azimuth % 180) < 0.5), "")
            edges = _edges(view, frame, azimuth) if through_beam else None
            self.planes.append(Plane(name if through_beam else "", frame, azimuth, co, edges))
        # A table of cones, such as one azimuth cut, holds only some of the planes.
        held = self.planes
        if sparse_table(view.source):
            held = [plane for plane in held if view.valid(plane.directions(AROUND)).sum() > 3]
        self.chosen, self.planes = bool(chosen) or 0 < len(held) < len(self.planes), held or self.planes

    @property
    def principal(self) -> list[Plane]:
        """Without the diagonal, unless that was asked for."""
        return self.planes if self.chosen else self.planes[:2]

    @property
    def angle_label(self) -> str:
        if not self.steered:
            return "θ (deg)"
        theta, phi = np.degrees(angles(self.view.peak))
        return f"Angle from the peak at θ = {theta:.1f}°, φ = {round(phi) % 360}° (deg)"

    @property
    def co_name(self) -> str:
        if self.planes[0].frame[2, 2] < SIDEWAYS:
            return "as at the peak"
        if isinstance(co := self.view.pattern.polarisation, str):
            return co.upper() if co in ("rhcp", "lhcp") else co
        return f"slant {np.degrees(co):.0f}°"

    @cached_property
    def limits(self) -> tuple[float, float]:
        """As asked; or else as far as the cuts are valid, 90 degrees at least, but less for a narrow beam."""
        if self.options.angles:
            low, high = np.degrees(self.options.angles).round(9).tolist()
            return low, high
        needed = WIDTHS_SHOWN * max(plane.width or np.inf for plane in self.principal)
        end = next((end for end in ENDS if end > needed), None) or self.valid_end()
        return -end, end

    def valid_end(self, from_boresight: bool = False) -> float:
        """The multiple of 30 degrees, from 90 up, within which the cuts are valid."""
        cuts = (plane.directions(AROUND - from_boresight * plane.squint) for plane in self.planes)
        furthest = max(abs(AROUND[self.view.valid(cut)]).max(initial=90) for cut in cuts)
        return float(30 * np.ceil(furthest / 30))

    @property
    def levels(self) -> tuple[float, float]:
        narrowest = min(plane.width or np.inf for plane in self.principal)
        depth = style.RANGE_DB if BROAD_DEG < narrowest < np.inf else style.DEEP_RANGE_DB
        return self.options.levels or (-depth, 2)

    def angles(self, limits: tuple[float, float] | None = None, fewest: int = 720) -> Real:
        """Round angles between the limits: at least `fewest`, and enough for the narrowest lobe."""
        low, high = limits or self.limits
        wanted = min((high - low) / fewest, 360 / fewest * 90 / self.view.degree)
        step = STEPS[wanted >= STEPS].max(initial=STEPS[-1])
        return np.arange(np.ceil(low / step - 1e-6), np.floor(high / step + 1e-6) + 1) * step


def _principal(co: Polarisation, steered: bool) -> dict[float, str]:
    """The name of each plane by its azimuth about the beam. Only a linear polarisation has an E- and an H-plane."""
    if co in ("rhcp", "lhcp"):
        return (
            {0: "Horizontal plane", 90: "Vertical plane", 45: "Diagonal"}
            if steered
            else {0: "", 90: "", 45: ""}
        )
    e_plane = float(np.degrees(co)) % 180 if isinstance(co, float) else 0 if co == "horizontal" else 90
    return {e_plane: "E-plane", (e_plane + 90) % 180: "H-plane", e_plane % 90 + 45: "Diagonal"}


def _edges(view: View, frame: Real, azimuth: float) -> tuple[float, float] | None:
    """The beam's half-power points, as the figures of merit find them, as angles along a cut."""
    pattern, turn = view.pattern, np.radians(azimuth)
    peak = pattern.peak(view.frequency)
    if not pattern.region.contains(peak.direction[None])[0]:
        return None
    about_peak, sides = view.axes @ beam_axes(view.peak), np.array([turn + np.pi, turn])
    before, after = half_power_points(view.source, peak, pattern.region, about_peak, sides)[0]
    if before is None or after is None:
        return None
    x, y, z = view.peak @ frame
    centre = np.arctan2(x * np.cos(turn) + y * np.sin(turn), z)
    return float(np.degrees(centre - before.offset)), float(np.degrees(centre + after.offset))
