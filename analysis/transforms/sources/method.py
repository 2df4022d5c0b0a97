"""From a scan to a pattern by `sources`, with the checks that say whether to believe it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.currents import Currents
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import Finding, first_of_each_kind
from nearfar.analysis.core.progress import counted, working
from nearfar.analysis.core.scan import Scan, join_checks
from nearfar.analysis.core.settings import Settings
from nearfar.analysis.core.units import C0, in_ghz, in_mm
from nearfar.analysis.geometry.shape import Geometry
from nearfar.analysis.geometry.surface import ONE_POLARISATION, Surface
from nearfar.analysis.pattern.details import Details
from nearfar.analysis.pattern.error_model import ErrorModel, residual_errors
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.transforms.sources.band import across_band, at_column
from nearfar.analysis.transforms.sources.box import Box
from nearfar.analysis.transforms.sources.calibration import report
from nearfar.analysis.transforms.sources.calibration.search import Calibrated, as_measured, calibrate
from nearfar.analysis.transforms.sources.calibration.terms import Term
from nearfar.analysis.transforms.sources.dense import NOISE_FLOOR, DenseFit
from nearfar.analysis.transforms.sources.evidence import Prior
from nearfar.analysis.transforms.sources.mesh import CLEARANCE
from nearfar.analysis.transforms.sources.placement import place
from nearfar.analysis.transforms.sources.posterior import Posterior
from nearfar.analysis.transforms.sources.problem import Fit, Problem, is_crowded
from nearfar.analysis.transforms.sources.squares import Roots, fit_squares

State = tuple[tuple[Term, ...], Prior | None]  # all that it takes to make a fit again
LARGEST_APERTURE = 120  # wavelengths across; derived from memory
# Chosen: a fit that predicts held-out samples this well is checked, however few are spare.
PREDICTS_DB = -20.0
MIN_SAMPLES = 12  # samples; chosen
# The least error of the model, over the samples' rms. A box that was found leaves out the weakest currents, and so
# errs more. Tuned in benchmarks/intervals.py.
LEAST_MISFIT, OUTSIDE_THE_BOX = 0.7 * NOISE_FLOOR, 2.5 * NOISE_FLOOR


def sources(scan: Scan, geometry: Geometry, settings: Settings) -> Pattern:
    """The far field, over the whole sphere, of the currents in the AUT's box that explain the samples."""
    surface = geometry.surface
    check_samples(scan, surface)
    middle, count = len(scan.frequencies) // 2, len(scan.frequencies)
    roots = scan if isinstance(scan, Roots) and surface.dual_polarised else None
    # The errors of square roots are far from white. Dipoles in the box, or terms for the range, would follow them.
    search = calibrate if settings.self_calibration and not isinstance(scan, Roots) else as_measured
    samples, clearance = join_checks(scan), CLEARANCE * C0 / scan.frequencies[0]
    problem = Problem(
        samples, surface.dual_polarised, Box.of(scan.aut.size or 0), settings.back_power, not roots, clearance
    )
    with working("checking the AUT's box" if scan.aut.size else "seeking the AUT's box"):
        first, findings = place(at_column(problem, middle), surface, search)
    problem = problem.on(first.problem.box)
    _check_clearance(problem)

    currents, details, states = {}, dict[int, Details](), dict[int, State]()
    errors = []  # of the range, at each frequency from the middle outwards
    fits = across_band(problem, first, middle, search, share=not roots)
    for i, now in counted(fits, "fitting the currents", count):
        best = now.fit
        if roots and isinstance(best, DenseFit):
            best = fit_squares(now.problem, 0, best, roots.squares[:, i], roots.noise[i])
        unknowns = best.unknowns if isinstance(best, Posterior) else best.cautious
        currents[i] = best.mesh.currents(float(scan.frequencies[i]), unknowns, scan.aut.axes)
        details[i], states[i] = _details(now.problem, now.fit), (now.terms, now.prior)
        errors.append(list(report.findings(now)))
    findings += first_of_each_kind(errors)

    rows = [details[i] for i in range(count)]
    if not surface.dual_polarised:
        findings.append(ONE_POLARISATION)
    if not any(found.code == "time-convention" for found in findings):
        findings += _shortcomings(scan.frequencies, rows)
    if any(found.code.startswith("aut-box") for found in findings):
        surface = Geometry(scan.poses, replace(scan.aut, size=problem.box.aut_size)).surface
    return Pattern(
        [currents[i] for i in range(count)],
        "sources",
        surface.region,
        aut=scan.aut,
        dual_polarised=surface.dual_polarised,
        warnings=tuple(findings),
        details=rows,
        model=partial(_error_model, problem, surface, states, first if count == 1 else None),
    )


def _details(problem: Problem, fit: Fit) -> Details:
    return {
        "residual_db": problem.residual_db(fit),
        "held_out_db": problem.held_out_db(fit),
        "fits": problem.fits(fit),
        "overdetermined": not is_crowded(fit) or problem.held_out_db(fit) < PREDICTS_DB,
    }


def _shortcomings(frequencies: Real, rows: list[Details]) -> Iterator[Finding]:
    if wrong := [
        (row["residual_db"], f) for row, f in zip(rows, frequencies, strict=True) if not row["fits"]
    ]:
        residual, frequency = max(wrong)
        text = (
            f"the currents explain the samples only to {residual:.0f} dB at {in_ghz(frequency)}: "
            "the AUT's box may be too small or off centre, the distance or the unit of length wrong, or the "
            "samples spoiled by echoes or noise"
        )
        yield Finding("poor-fit", text, setting="aut_size", residual_db=residual)
    if len(crowded := frequencies[[not row["overdetermined"] for row in rows]]):
        text = (
            f"at {in_ghz(crowded)} the fit needs nearly as many unknowns as there are "
            "samples, so it can hardly be checked: measure more poses"
        )
        yield Finding("underdetermined", text)


def fewest_samples(scan: Scan, surface: Surface) -> int:
    """The modes that the aperture can send into the scan: pi A sin^2(reach) / lambda^2 in each polarisation."""
    width, height, _ = scan.aut.size or (0, 0, 0)
    reach = min(surface.region.reach(np.radians(np.arange(0, 360, 5))).max(), np.pi / 2)
    modes = np.pi * width * height * (scan.frequencies[-1] / C0) ** 2 * max(np.sin(reach) ** 2, 0.5)
    return max(MIN_SAMPLES, int(modes * (1 + surface.dual_polarised)))


def check_samples(scan: Scan, surface: Surface) -> None:
    if not (live := scan.values.any(axis=0)).all():
        raise InputError(f"the field is zero at {in_ghz(scan.frequencies[~live])}")
    shortest = C0 / scan.frequencies[-1]
    if scan.aut.size is not None:
        if max(scan.aut.size) > LARGEST_APERTURE * shortest:
            raise InputError(
                f"the AUT is {max(scan.aut.size) / shortest:.0f} wavelengths across, and `sources` takes "
                f"{LARGEST_APERTURE} at most: check the units of its size and of the frequencies"
            )
        _check_clearance(Problem(scan, True, Box.of(scan.aut.size)))
    if len(scan) < (needed := fewest_samples(scan, surface)):
        aperture = f"an aperture of {in_mm(scan.aut.size[:2])}" if scan.aut.size else "any antenna"
        raise InputError(
            f"{len(scan)} samples are too few for {aperture} at "
            f"{in_ghz(scan.frequencies[-1])}: it takes at least {needed}, and better {3 * needed}"
        )


def _check_clearance(problem: Problem) -> None:
    scan = problem.scan
    distance = problem.box.distance(problem.poses.position[: len(scan)])
    if distance.min() < CLEARANCE * C0 / scan.frequencies[0] * (1 - 1e-6):
        where = "inside" if distance.min() <= 0 else "within half a wavelength of"
        raise InputError(
            f"the sample at {in_mm(scan.poses.position[distance.argmin()])} lies {where} the AUT's box, "
            f"{in_mm(problem.box.sides)}: check the size, and that the origin is the aperture's centre"
        )


def _error_model(
    problem: Problem, surface: Surface, states: dict[int, State], kept: Calibrated | None, column: int
) -> ErrorModel:
    # Solved again, because keeping every frequency's matrix would fill the memory.
    now = kept or Calibrated.of(at_column(problem, column), *states[column])
    problem, fit, scan = now.problem, now.fit, now.scan
    values, judged = scan.values[:, 0], fit.judged[: len(scan)]

    def radiate(unknowns: Complex) -> Currents:
        return fit.mesh.currents(float(scan.frequencies[0]), unknowns, scan.aut.axes)

    def respond(other: Complex) -> Currents:
        return radiate(fit.solve(problem.padded(now.recalibrated(other))))

    least = LEAST_MISFIT if scan.aut.size else OUTSIDE_THE_BOX
    misfit = max(np.sqrt(problem.coherence(fit)) * 10 ** (problem.held_out_db(fit) / 20), least)
    if isinstance(fit, DenseFit):
        noise, scatter = residual_errors(values, fit.standardised[: len(scan)])
        return ErrorModel(
            scan, respond, None, lambda random: radiate(fit.unseen(random)), noise, scatter, 6, misfit
        )
    noise, scatter = residual_errors(values[judged], fit.held_out[: len(scan)][judged])
    trimmed = radiate(fit.unknowns - fit.solve(problem.padded(values[: len(surface.rim)] * surface.rim)))
    return ErrorModel(scan, respond, trimmed, None, noise, scatter, 2, misfit)
