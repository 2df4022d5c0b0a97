"""A far field that can be evaluated in any direction and knows where it is valid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis.core.arrays import Complex, Mask, Real
from nearfar.analysis.core.aut import AUT, Polarisation
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import WithFindings
from nearfar.analysis.core.frames import angles, direction, dot, spherical_basis
from nearfar.analysis.core.scan import Quantity, nearest_frequency
from nearfar.analysis.core.settings import Settings
from nearfar.analysis.core.units import db10, in_ghz
from nearfar.analysis.geometry.region import Region
from nearfar.analysis.pattern import polarisation
from nearfar.analysis.pattern.beam import Beam, measure_beam
from nearfar.analysis.pattern.budget import BudgetTerm, terms_of
from nearfar.analysis.pattern.dataset import dataset
from nearfar.analysis.pattern.details import Details
from nearfar.analysis.pattern.directivity import Peak, Radiator, find_peak
from nearfar.analysis.pattern.error_model import ErrorModel
from nearfar.analysis.pattern.polarisation import Basis
from nearfar.analysis.pattern.summary import summary_of
from nearfar.analysis.pattern.uncertainty import Uncertainty, assess

if TYPE_CHECKING:
    import xarray

LARGEST_GRID = 30_000_000  # chosen: directions, whose fields take 1.4 GB


@dataclass(frozen=True, eq=False)
class Pattern(WithFindings):
    """The far field r E exp(+jkr), with its phase referred to the origin, at one or more frequencies.

    `transform` and `read_pattern` make one. It can be evaluated in any direction.

    Parameters
    ----------
    sources : sequence
        What radiates at each frequency, such as `Currents` or `SphericalWaves`, in rising order.
    method : str
        The transform, or the kind of file, that gave it.
    region : Region
        The directions that the data support. By default all.
    reach : float
        The angle from the region's axis, in radians, beyond which the method says nothing and the field reads
        zero.
    aut : AUT
        What is known of the antenna. Its tilt turns the polarisation bases.
    dual_polarised : bool
        False if only one polarisation was measured.
    absolute : bool
        Whether the field is in volts, and not on an arbitrary scale.
    warnings : tuple of str or Finding
        What casts doubt on the result. `findings` gives them with their codes.
    spoiled : tuple of float
        The frequencies (Hz) that are not to be trusted, such as the band's edges after time gating. Read them
        as `unreliable_frequencies`.
    reason : str
        Why "auto" chose the method.
    details : sequence of Details
        The method's own figures at each frequency, such as the residual of a fit.
    model : callable, optional
        How errors reach the result at the frequency with a given index.
    remarks : tuple of Finding
        Findings of the level "info", which are no warnings.
    quantity : str
        What the scan measured, as in `Scan`.
    settings : Settings
        What `transform` was told.
    simulated : bool
        Whether the samples came from a run on the simulated range. Files say so where their format has room.

    Examples
    --------
    >>> from nearfar.analysis import Currents
    >>> dipole = Pattern([Currents(10e9, [0, 0, 0], electric=[0, 1, 0])])
    >>> round(dipole.directivity_dbi(), 2), dipole.polarisation
    (1.76, 'vertical')
    >>> sorted(dipole.components(0.1, 0.0, basis="theta-phi"))
    ['phi', 'theta']
    """

    sources: Sequence[Radiator]
    method: str = "model"
    region: Region = field(default_factory=Region)
    reach: float = np.pi
    aut: AUT = field(default_factory=AUT)
    dual_polarised: bool = True
    absolute: bool = True
    warnings: tuple[str, ...] = ()
    spoiled: tuple[float, ...] = ()
    reason: str = ""
    details: Sequence[Details] = ()
    model: Callable[[int], ErrorModel] | None = None
    quantity: Quantity = field(default="field", kw_only=True)
    settings: Settings = field(default_factory=Settings, kw_only=True)
    simulated: bool = field(default=False, kw_only=True)
    _peaks: dict[int, Peak] = field(default_factory=dict, init=False)
    _uncertainties: dict[int, Uncertainty] = field(default_factory=dict, init=False)
    _beams: dict[int, Beam] = field(default_factory=dict, init=False)

    @cached_property
    def frequencies(self) -> Real:
        """In Hz, one for each source."""
        return np.array([source.frequency for source in self.sources])

    @property
    def unreliable_frequencies(self) -> tuple[float, ...]:
        """Those (Hz) that time gating distorted: the plain name for `spoiled`."""
        return self.spoiled

    def index(self, frequency: float | None = None) -> int:
        """The position of a frequency in `frequencies`.

        Parameters
        ----------
        frequency : float, optional
            In Hz. By default the one nearest to the middle of the band.

        Returns
        -------
        int
            That of the nearest frequency. It is an error if none is within 0.5 %.
        """
        return nearest_frequency(self.frequencies, frequency)

    def vector(self, directions: Real, frequency: float | None = None) -> Complex:
        """The far field as Cartesian vectors.

        Parameters
        ----------
        directions : ndarray
            Unit vectors (..., 3) in the range frame.
        frequency : float, optional
            In Hz. By default the one nearest to the middle of the band.

        Returns
        -------
        ndarray
            Complex (..., 3) in the range frame; in volts if the pattern is `absolute`.
        """
        flat = directions.reshape(-1, 3)
        values = self.sources[self.index(frequency)].far_field(flat)
        values[flat @ self.region.axis < np.cos(self.reach) - 1e-9] = 0
        return values.reshape(directions.shape)

    def field(
        self, theta: ArrayLike, phi: ArrayLike, frequency: float | None = None
    ) -> tuple[Complex, Complex]:
        """The far field's theta and phi components.

        Parameters
        ----------
        theta, phi : array_like
            In radians, in the range frame. They broadcast against each other.
        frequency : float, optional
            In Hz. By default the one nearest to the middle of the band.

        Returns
        -------
        e_theta, e_phi : ndarray
            Complex; in volts if the pattern is `absolute`.
        """
        values = self.vector(direction(theta, phi), frequency)
        along_theta, along_phi = spherical_basis(theta, phi)
        return dot(values, along_theta), dot(values, along_phi)

    def components(
        self, theta: ArrayLike, phi: ArrayLike, frequency: float | None = None, basis: Basis = "ludwig3"
    ) -> dict[str, Complex]:
        """The far field's components in a polarisation basis.

        Parameters
        ----------
        theta, phi : array_like
            In radians, in the range frame. They broadcast against each other.
        frequency : float, optional
            In Hz. By default the one nearest to the middle of the band.
        basis : {"theta-phi", "ludwig1", "ludwig2", "ludwig3", "circular", "co-cross"}
            All but "theta-phi", which is also called "spherical", turn with a tilted AUT.

        Returns
        -------
        dict of ndarray
            Complex, by the components' names, on the scale of `field`.
        """
        if basis in ("theta-phi", "spherical"):
            return dict(zip(("theta", "phi"), self.field(theta, phi, frequency), strict=True))
        r, axes = direction(theta, phi), self.aut.axes
        co = self.polarisation if basis == "co-cross" else 0.0
        return polarisation.components(self.vector(r, frequency) @ axes, r @ axes, basis, co)

    def valid(self, theta: ArrayLike, phi: ArrayLike) -> Mask:
        """Where the data support the far field.

        Parameters
        ----------
        theta, phi : array_like
            In radians, in the range frame. They broadcast against each other.

        Returns
        -------
        ndarray of bool
            True inside the valid region.
        """
        return self.region.contains(direction(theta, phi))

    def grid(self, theta_step: float, phi_step: float) -> tuple[Real, Real]:
        """An even grid of the directions that the pattern reaches.

        Parameters
        ----------
        theta_step, phi_step : float
            In radians.

        Returns
        -------
        theta, phi : ndarray
            In radians: theta from 0 to as far as the method reaches, and phi from 0 to under 2 pi.
        """
        if not (0 < theta_step <= np.pi and 0 < phi_step <= 2 * np.pi):
            raise InputError("the theta step must be in (0, 180] degrees and the phi step in (0, 360]")
        if 2 * np.pi**2 / (theta_step * phi_step) > LARGEST_GRID:
            raise InputError(f"those steps make more than {LARGEST_GRID:,} directions: choose coarser ones")
        end = min(np.pi, float(angles(self.region.axis)[0]) + self.reach)
        theta = np.arange(int(end / theta_step + 1e-6) + 1) * theta_step
        return theta, np.arange(np.ceil(2 * np.pi / phi_step - 1e-6)) * phi_step

    def to_xarray(self, theta_step: float | None = None, phi_step: float | None = None) -> "xarray.Dataset":
        """The pattern on a grid of the range frame.

        Parameters
        ----------
        theta_step, phi_step : float, optional
            In radians. The default is a tabulated pattern's own grid, and otherwise one degree.

        Returns
        -------
        xarray.Dataset
            `e_theta`, `e_phi` and `valid` over `freq_ghz`, `theta_deg` and `phi_deg`.
        """
        return dataset(self, theta_step, phi_step)

    def peak(self, frequency: float | None = None) -> Peak:
        """The top of the main beam.

        Parameters
        ----------
        frequency : float, optional
            In Hz. By default the one nearest to the middle of the band.

        Returns
        -------
        Peak
            Its `direction` (a unit vector in the range frame) and `intensity` (W/sr), the radiated `power`
            (W), and the `directivity` as a ratio.
        """
        i = self.index(frequency)
        if i not in self._peaks:
            self._peaks[i] = find_peak(self.sources[i], self.region.axis, self.reach)
        return self._peaks[i]

    def directivity_dbi(self, frequency: float | None = None) -> float:
        """The peak directivity, 4 pi times the peak's intensity over the radiated power.

        Parameters
        ----------
        frequency : float, optional
            In Hz. By default the one nearest to the middle of the band.

        Returns
        -------
        float
            In dBi. It is NaN for a file that holds too few directions, such as one cut, and states no power.
        """
        return float(db10(self.peak(frequency).directivity))

    @cached_property
    def polarisation(self) -> Polarisation:
        """What counts as co-polar: as stated for the AUT, or as found at the peak in mid-band."""
        if self.aut.polarisation is not None:
            return self.aut.polarisation
        towards, axes = self.peak().direction, self.aut.axes
        return polarisation.detect(self.vector(towards) @ axes, towards @ axes)

    def beam(self, frequency: float | None = None) -> Beam:
        """The beam's figures of merit, inside the valid region.

        Parameters
        ----------
        frequency : float, optional
            In Hz. By default the one nearest to the middle of the band.

        Returns
        -------
        Beam
            `horizontal_width` and `vertical_width` in radians, `side_lobe_db`, `cross_polar_db` and
            `axial_ratio_db`. Each is None if the data do not hold it. `at_least` has a lower bound, by name, for
            each that the edge of the valid region cuts.
        """
        i, peak = self.index(frequency), self.peak(frequency)
        if i not in self._beams:
            self._beams[i] = measure_beam(
                self.sources[i], peak, self.region, self.aut.axes, self.polarisation
            )
        beam = self._beams[i]
        return beam if self.dual_polarised else beam.co_polar_only

    def uncertainty(self, frequency: float | None = None) -> Uncertainty | None:
        """How far to trust the directivity, the beam and the pattern, by cause.

        Parameters
        ----------
        frequency : float, optional
            In Hz. By default the one nearest to the middle of the band.

        Returns
        -------
        Uncertainty or None
            In dB. None for a pattern that was not measured.
        """
        i = self.index(frequency)
        if self.model and i not in self._uncertainties:
            found = assess(
                self.model(i),
                self.sources[i],
                self.peak(frequency),
                self.region,
                self.reach,
                self.beam(frequency).as_read,
                self.aut.axes,
                self.polarisation,
                self.settings.back_power,
            )
            if self.details and (share := self.details[i].get("outside_power")):  # which is only an estimate
                truncation = float(np.hypot(found.directivity_db["truncation"] or 0, db10(1 - share)))
                found = replace(found, directivity_db=found.directivity_db | {"truncation": truncation})
            self._uncertainties[i] = found
        return self._uncertainties.get(i)

    def beam_interval(self, frequency: float | None = None) -> tuple[Beam, Beam] | None:
        """The 95 % intervals of the beamwidths and of the side-lobe and cross-polar levels.

        Parameters
        ----------
        frequency : float, optional
            In Hz. By default the one nearest to the middle of the band.

        Returns
        -------
        (Beam, Beam) or None
            The lower ends and the upper ends, as `beam` gives the figures. A level that may be nothing at all
            starts at -inf, and a side lobe that is only a bound ends at +inf. None for a pattern that was not
            measured.
        """
        found, beam = self.uncertainty(frequency), self.beam(frequency)
        if found is None:
            return None
        low, high = found.beam_interval(beam.as_read)
        return low, replace(high, side_lobe_db=np.inf) if "side_lobe_db" in beam.at_least else high

    def error(self, directions: Real, frequency: float | None = None, cross_polar: bool = False) -> Real:
        """The most by which the field may be wrong in each direction, 95 times in 100: the band on a cut.

        Parameters
        ----------
        directions : ndarray
            Unit vectors (..., 3) in the range frame.
        frequency : float, optional
            In Hz. By default the one nearest to the middle of the band.
        cross_polar : bool
            For the cross-polar component alone, and not for the whole vector.

        Returns
        -------
        ndarray
            The error's magnitude over that of the field at the peak. It is NaN outside the valid region, and
            for a pattern that was not measured.
        """
        found = self.uncertainty(frequency)
        if found is None or found.total_pattern_db is None:
            return np.full(directions.shape[:-1], np.nan)
        bound = np.minimum(found.envelopes[cross_polar](directions), 10 ** (found.total_pattern_db / 20))
        return np.where(self.region.contains(directions), bound, np.nan)

    def budget(self, frequency: float | None = None) -> list[BudgetTerm]:
        """The uncertainty as NIST's 18 terms, each marked as measured, stated, assumed or not covered.

        Parameters
        ----------
        frequency : float, optional
            In Hz. By default the one nearest to the middle of the band.

        Returns
        -------
        list of BudgetTerm
            With a `number`, `name`, `status` and `basis`, and the 95 % bounds `directivity_db`, `gain_db`,
            `side_lobe_db` and `cross_polar_db`. Empty for a pattern that was not measured.
        """
        found = self.uncertainty(frequency)
        return terms_of(found, self.beam(frequency).as_read, self.findings) if found else []

    def summary(self) -> dict[str, Any]:
        """Every figure, in the units that people read and ready for JSON.

        Returns
        -------
        dict
            The "method", the "warnings" and "findings", the valid region, the "budget" at mid-band, and under
            "frequencies" the figures at each.
        """
        return summary_of(self)

    def __repr__(self) -> str:
        lines = "".join(f"\n  warning: {text}" for text in self.warnings)
        return f"<Pattern by {self.method} at {in_ghz(self.frequencies)}{lines}>"


def joined(parts: Sequence[Pattern], settings: Settings) -> Pattern:
    """One pattern from those of a band's parts, in order, with the peaks and beams that they have found."""
    owners = [(part, i) for part in parts for i in range(len(part.sources))]
    models = [partial(part.model, i) for part, i in owners if part.model]
    whole = replace(
        parts[0],
        sources=[part.sources[i] for part, i in owners],
        details=[row for part in parts for row in part.details],
        warnings=tuple(found for part in parts for found in part.findings),
        model=(lambda column: models[column]()) if models else None,
        settings=settings,
    )
    whole._peaks.update({at: part._peaks[i] for at, (part, i) in enumerate(owners) if i in part._peaks})
    whole._beams.update({at: part._beams[i] for at, (part, i) in enumerate(owners) if i in part._beams})
    return whole
