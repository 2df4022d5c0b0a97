"""Samples at any poses: what a run, a file and a live stream all become."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.aut import AUT
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import Finding, WithFindings
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.probes import IDEAL, Probe
from nearfar.analysis.core.record import from_xarray, to_xarray
from nearfar.analysis.core.timing import Timing
from nearfar.analysis.core.units import in_ghz

if TYPE_CHECKING:
    import xarray

Quantity: TypeAlias = Literal["s21", "s11", "field", "magnitude"]
UNSEEN_ERRORS = ("position_accuracy", "cable_phase", "rebound")  # the fields of `Scan` that give their sizes
ASSUMED = "accuracy-assumed"  # the code of the remark that a position accuracy is only a typical one
CALIBRATED = "range-calibrated"  # and of the one that holds what a calibration measured
NEAR_ENOUGH = 0.005  # chosen: how far a wanted frequency may lie from a measured one, as a fraction


def nearest_frequency(frequencies: Real, wanted: float | None = None) -> int:
    """The index of the frequency that stands for `wanted` (Hz), or else for the middle of the band."""
    if wanted is None:
        return int(np.argmin(abs(frequencies - frequencies[[0, -1]].mean())))
    index = int(np.argmin(abs(frequencies - wanted)))
    if not abs(frequencies[index] - wanted) <= NEAR_ENOUGH * wanted:
        raise InputError(
            f"there are no data at {in_ghz(wanted)}, only at {in_ghz(frequencies)}; "
            f"the nearest is {in_ghz(frequencies[index])}"
        )
    return index


@dataclass(frozen=True, eq=False)
class Scan(WithFindings):
    """Complex samples at any poses, with the time factor exp(+jwt).

    Parameters
    ----------
    poses : Poses
        The recorded pose of each of the N traces, in the range frame.
    frequencies : array_like
        F rising frequencies, in Hz.
    values : array_like
        (N, F), or (N,) at one frequency.
    aut : AUT
        What is known of the antenna.
    quantity : {"s21", "field", "s11", "magnitude"}
        A transmission of any scale, the electric field in V/m, a reflection, or a transmission without its phase.
        Magnitudes are linear amplitudes, not powers or dB. Any phase that they are given with is dropped.
    metadata : mapping of str
        Free text about the measurement: operator, notes, the run that it came from.
    warnings : tuple of str or Finding
        They carry over to every pattern made from the scan. `findings` gives them with their codes.
    drift : ndarray, optional
        (K, F): each return to the reference pose over the first, if the values were corrected by them.
    background : ndarray, optional
        (F,): the mean of the background that has been subtracted from the values, if one has.
    spoiled : tuple of float
        The frequencies (Hz) that are not to be trusted, such as the band's edges after time gating. Read them
        as `unreliable_frequencies`.
    probe : Probe
        What took the samples. The ideal probe reads the electric field along its polarisation.
    position_error : float, optional
        The rms error, per axis, of the recorded positions, in metres.
    drift_limit : (float, float), optional
        The most that level (dB) and phase (rad) may have drifted, uncorrected, over the scan.
    checks : Scan, optional
        Further samples at the same frequencies, taken to reveal the range's errors: the probe turned about its
        axis, or a little further out. They are no part of the scan's surface, and share its AUT and probe.
    position_accuracy, cable_phase : float, optional
        The largest smooth errors over the scan, which the samples cannot betray: of the probe's position, in
        metres, and of the cable's phase, in radians.
    rebound : float, optional
        The wave that bounces between the probe and the AUT, over the direct one, as a calibration measured it.
    pose_offsets : ndarray, optional
        (N, F, 9), if the probe moved during each sweep: what to add to a row of ``poses.table`` for the pose at
        each frequency. `at` one frequency gives a scan with those poses.
    timing : Timing, optional
        Of a flown scan, in seconds: the `delay` between the clocks, its `delay_error` and `jitter`, and the
        `period` of the sweeps.
    remarks : tuple of Finding
        Findings of the level "info", which are no warnings.

    Examples
    --------
    >>> poses = Poses.of([[0, 0, 0.05], [0.004, 0, 0.05]])
    >>> Scan(poses, [28e9, 30e9], np.ones((2, 2))).at(30e9)
    <Scan: 2 traces of s21 at 30 GHz>
    """

    poses: Poses
    frequencies: Real
    values: Complex
    aut: AUT = field(default_factory=AUT)
    quantity: Quantity = "s21"
    metadata: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    drift: Complex | None = None
    background: Complex | None = None
    spoiled: tuple[float, ...] = ()
    probe: Probe = IDEAL
    position_error: float | None = None
    drift_limit: tuple[float, float] | None = None
    checks: "Scan | None" = None
    position_accuracy: float | None = None
    cable_phase: float | None = None
    rebound: float | None = None
    pose_offsets: Real | None = None
    timing: Timing | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        frequencies = np.atleast_1d(np.asarray(self.frequencies, float))
        values = np.asarray(self.values, complex)
        values = values[:, None] if values.ndim == 1 else values
        if not len(self.poses):
            raise InputError("the scan holds no samples")
        if not (np.isfinite(frequencies).all() and (np.diff(frequencies, prepend=0) > 0).all()):
            raise InputError(f"frequencies must be positive and rising, not {in_ghz(frequencies)}")
        if values.shape != (len(self.poses), len(frequencies)):
            raise InputError(
                f"{len(self.poses)} poses and {len(frequencies)} frequencies need as many rows and columns "
                f"of values, not {values.shape}"
            )
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(f"sample {row} is {values[row, column]} at {in_ghz(frequencies[column])}")
        if self.quantity not in get_args(Quantity):
            raise InputError(f"quantity {self.quantity!r} is not one of {', '.join(get_args(Quantity))}")
        if self.quantity == "magnitude":
            values = _magnitudes(values)
            object.__setattr__(self, "drift", None if self.drift is None else abs(self.drift) + 0j)
        object.__setattr__(self, "frequencies", frequencies)
        object.__setattr__(self, "values", values)
        if self.checks is not None:
            object.__setattr__(self, "checks", self._adopted(self.checks))
        if self.pose_offsets is not None:
            self._take_offsets(np.asarray(self.pose_offsets, float))

    def _take_offsets(self, offsets: Real) -> None:
        """Keep them only if the poses differ by frequency."""
        if offsets.shape != (*self.values.shape, 9) or not np.isfinite(offsets).all():
            raise InputError(
                f"the pose offsets must be {(*self.values.shape, 9)} finite numbers, not {offsets.shape}"
            )
        differ = bool((offsets != offsets[:, :1]).any())
        if not differ and offsets.any():
            object.__setattr__(self, "poses", Poses.from_table(self.poses.table + offsets[:, 0]))
        object.__setattr__(self, "pose_offsets", offsets if differ else None)

    def _adopted(self, checks: "Scan") -> "Scan":
        """The checks at this scan's frequencies, so that they follow it wherever it is narrowed."""
        columns = abs(self.frequencies[:, None] - checks.frequencies).argmin(axis=1)
        if not np.allclose(checks.frequencies[columns], self.frequencies, rtol=1e-9):
            raise InputError(
                f"the scan is at {in_ghz(self.frequencies)}, but its checks at {in_ghz(checks.frequencies)}"
            )
        values = checks.values[:, columns]
        return Scan(checks.poses, self.frequencies, values, self.aut, self.quantity, probe=self.probe)

    @property
    def unseen_errors(self) -> dict[str, float]:
        """Those of `position_accuracy`, `cable_phase` and `rebound` that are known, by name."""
        return {name: size for name in UNSEEN_ERRORS if (size := getattr(self, name)) is not None}

    @property
    def unreliable_frequencies(self) -> tuple[float, ...]:
        """Those (Hz) that time gating distorted: the plain name for `spoiled`."""
        return self.spoiled

    def at(self, frequencies: ArrayLike) -> Self:
        """The scan at some of its frequencies.

        Parameters
        ----------
        frequencies : array_like
            In Hz. Each takes the nearest measured one, which must be within 0.5 %.

        Returns
        -------
        Scan
            With a warning if a frequency was not measured exactly.
        """
        wanted = np.atleast_1d(np.asarray(frequencies, float))
        nearest = [nearest_frequency(self.frequencies, f) for f in wanted]
        columns = np.unique(nearest)
        background = None if self.background is None else self.background[columns]
        drift = None if self.drift is None else self.drift[:, columns]
        scan = replace(
            self,
            frequencies=self.frequencies[columns],
            values=self.values[:, columns],
            drift=drift,
            background=background,
            pose_offsets=None if self.pose_offsets is None else self.pose_offsets[:, columns],
        )
        if np.allclose(self.frequencies[nearest], wanted, rtol=1e-6):
            return scan
        return scan.warned(
            Finding(
                "nearest-frequency", f"{in_ghz(wanted)} was not measured: using {in_ghz(scan.frequencies)}"
            )
        )

    def to_xarray(self) -> "xarray.Dataset":
        """Everything in the scan, in SI units.

        Returns
        -------
        xarray.Dataset
            The samples are `trace`, by sample and frequency.
        """
        return to_xarray(self)

    @staticmethod
    def from_xarray(dataset: "xarray.Dataset") -> "Scan":
        """The inverse of `to_xarray`.

        Parameters
        ----------
        dataset : xarray.Dataset
            From `to_xarray`, or a scan's netCDF file as xarray opens it.

        Returns
        -------
        Scan
        """
        return from_xarray(Scan, dataset)

    def warned(self, *warnings: str) -> Self:
        """The scan with more findings.

        Parameters
        ----------
        *warnings : str or Finding
            Each is kept once.

        Returns
        -------
        Scan
        """
        return replace(self, warnings=(*self.warnings, *warnings))

    def __getitem__(self, rows: Any) -> Self:
        values, offsets = np.atleast_2d(self.values[rows]), self.pose_offsets
        offsets = None if offsets is None else offsets[rows].reshape(*values.shape, 9)
        return replace(self, poses=self.poses[rows], values=values, pose_offsets=offsets)

    def __len__(self) -> int:
        return len(self.poses)

    def __repr__(self) -> str:
        return f"<Scan: {len(self)} traces of {self.quantity} at {in_ghz(self.frequencies)}>"


def _magnitudes(values: Complex) -> Complex:
    if not values.imag.any() and (lowest := values.real.min()) < 0:
        raise InputError(
            f"a magnitude cannot be negative, as {lowest:g} is: give a level in dB or dBm as 10^(level / 20)"
        )
    return abs(values) + 0j


def require_phase(scan: Scan, purpose: str) -> None:
    """Refuse a scan of magnitudes for a `purpose`, such as "time gating", that needs the phase."""
    if scan.quantity == "magnitude":
        raise InputError(f"{purpose} needs the phase, and the scan holds magnitudes alone")


def poses_and_offsets(table: Real) -> tuple[Poses, Real]:
    """A scan's `poses`, at the middle frequency, and its `pose_offsets`, from every pose (N, F, 9)."""
    middle = table[:, table.shape[1] // 2]
    return Poses.from_table(middle), table - middle[:, None]


def every_pose(scan: Scan) -> Real:
    """The inverse of `poses_and_offsets`, for any scan."""
    return scan.poses.table[:, None] + _offsets(scan)


def _offsets(scan: Scan) -> Real:
    return np.broadcast_to(0.0, (*scan.values.shape, 9)) if scan.pose_offsets is None else scan.pose_offsets


def with_rows(scan: Scan, more: Scan) -> Scan:
    """The scan with the samples of another after its own."""
    moving = scan.pose_offsets is not None or more.pose_offsets is not None
    return replace(
        scan,
        poses=Poses.join(scan.poses, more.poses),
        values=np.vstack([scan.values, more.values]),
        pose_offsets=np.vstack([_offsets(scan), _offsets(more)]) if moving else None,
    )


def join_checks(scan: Scan) -> Scan:
    """The scan with its checks as further rows, after its own."""
    return scan if scan.checks is None else with_rows(replace(scan, checks=None), scan.checks)


def split_checks(whole: Scan, count: int) -> Scan:
    """The inverse of `join_checks`: the rows after the first `count` become the checks."""
    return whole if count == len(whole) else replace(whole[:count], checks=whole[count:])
