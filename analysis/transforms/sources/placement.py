"""Which box the currents lie on: the stated one, unless there is none or the samples contradict it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.units import MM, in_mm
from nearfar.analysis.geometry.surface import Surface
from nearfar.analysis.transforms.sources.box import Box
from nearfar.analysis.transforms.sources.calibration.search import Calibrated, as_measured
from nearfar.analysis.transforms.sources.dense import DenseFit
from nearfar.analysis.transforms.sources.locate import find_box
from nearfar.analysis.transforms.sources.mesh import MARGIN
from nearfar.analysis.transforms.sources.problem import UNEXPLAINED_DB, Fit, Problem, is_crowded
from nearfar.analysis.transforms.sources.reshape import fitted_on, reshaped

# STRAINED is tuned on a few antennas with sizes that were too small. The rest are chosen, unless they say otherwise.
CLOSE_DB = -45.0  # samples that are predicted to this need no better model
CLOSE_ITERATED_DB = -33.0  # the same for the iteration, which stops short of the closest fit
STRAINED = 1.6  # currents that must cancel this many times the samples' power mimic a larger antenna
BETTER_DB = 3.0  # in predicting the samples, by which one model beats another
AS_GOOD_DB = 0.5  # and within which it does as well
BETTER_EVIDENCE = 0.5  # or else in log evidence, for each unknown that the samples determine
GROWTH, MAX_GROWTHS = 0.75, 2  # wavelengths, on each side, of a box that was found too small


def is_doubtful(problem: Problem, fit: Fit) -> bool:
    """Whether a fit leaves a field unexplained, or explains it only by strong, opposed currents."""
    missed = problem.held_out_db(fit)
    if is_crowded(fit):  # then it misses new samples on any box
        return _strained(fit)
    close = CLOSE_DB if isinstance(fit, DenseFit) else CLOSE_ITERATED_DB
    return _strained(fit) or missed > UNEXPLAINED_DB or (missed > close and problem.coherence(fit) > 0)


def place(
    problem: Problem, surface: Surface, calibrate: Callable[[Problem, Fit], Calibrated]
) -> tuple[Calibrated, list[Finding]]:
    """The fit at a problem's one frequency, on the box that suits it, and what to say of that box.

    The range's errors are sought first. A larger box would absorb them, and make the result worse.
    """
    if problem.scan.aut.size is None:
        best = calibrate(*(sought := _found(problem, surface)))
        if best.terms:  # the errors blurred the image
            best = calibrate(*fitted_on(problem, _grown(*_found(best.problem, surface))[0].box))
        elif (grown := _grown(*sought))[0] is not sought[0]:
            best = calibrate(*grown)
        return best, [_box_found(best.problem.box)]

    fit = problem.fit(0)
    first = calibrate(problem, fit)
    if not is_doubtful(first.problem, first.fit):
        return first, []
    mirrored = replace(problem, scan=replace(problem.scan, values=problem.scan.values.conj()))
    ours, theirs = first.missed_db, mirrored.held_out_db(mirrored.fit(0))
    if theirs < ours - BETTER_DB:
        text = (
            f"the currents explain the samples only to {ours:.0f} dB, but their conjugates to {theirs:.0f} dB: "
            "the data seem to have the opposite time convention, exp(-jwt)"
        )
        return as_measured(problem, fit), [
            Finding("time-convention", text, residual_db=ours, conjugated_db=theirs)
        ]

    stated, (found, other) = problem.box, _grown(*_found(problem, surface))
    roomy = stated.grown(MARGIN * fit.mesh.wavelength)
    if (roomy.joined(found.box).sides <= roomy.sides).all() or not _beats(found, other, fit):
        return first, []
    second = calibrate(found, other)
    if not _beats(second.problem, second.fit, first.fit) and len(second.terms) >= len(first.terms):
        return first, []
    if first.missed_db < second.missed_db - AS_GOOD_DB:
        return first, []
    size = np.ceil(np.divide(stated.joined(found.box).aut_size, MM))
    text = (
        f"the samples do not fit the AUT's box, {in_mm(stated.sides)}, so the currents were put where the samples "
        f"trace back to. With `aut_size=` {in_mm(size * MM)} they fit: check the size, the distance, and that the "
        "AUT is centred"
    )
    return second, [Finding("aut-box", text, size_mm=size, stated_mm=stated.sides / MM)]


def _box_found(box: Box) -> Finding:
    text = (
        f"the AUT's size was not given, and the samples trace back to a box of {in_mm(box.sides.round(4))} about "
        f"{in_mm(box.centre.round(4) + 0.0)}. The true `aut_size=` is quicker and may be more accurate"
    )
    size, sides, centre = np.array([box.aut_size, box.sides, box.centre]) / MM
    return Finding("aut-box-found", text, "info", size_mm=size, sides_mm=sides, centre_mm=centre)


def _found(problem: Problem, surface: Surface) -> tuple[Problem, Fit]:
    return reshaped(problem, find_box(problem, surface))


def _grown(found: Problem, fit: Fit) -> tuple[Problem, Fit]:
    """On a larger box, if the fit is doubtful and that mends it."""
    for _ in range(MAX_GROWTHS):
        if not (is_doubtful(found, fit) or found.held_out_db(fit) > UNEXPLAINED_DB):
            break
        box = found.box.grown(GROWTH * fit.mesh.wavelength).clear_of(found.poses.position, found.clearance)
        larger, other = fitted_on(found, box)
        if not _beats(larger, other, fit):
            break
        found, fit = larger, other
    return found, fit


def _strained(fit: Fit) -> bool:
    return isinstance(fit, DenseFit) and fit.shares.sum() > STRAINED


def _beats(problem: Problem, fit: Fit, rival: Fit) -> bool:
    gain = problem.held_out_db(rival) - problem.held_out_db(fit)
    if _strained(rival) and not _strained(fit) and gain > -AS_GOOD_DB:
        return True
    if isinstance(fit, DenseFit) and isinstance(rival, DenseFit) and gain <= BETTER_DB:
        # A larger box always absorbs some of a real range's errors, and each sample then adds to its evidence.
        absorbed = len(fit.values) * max(gain, 0) * np.log(10) / 10
        return bool(fit.evidence - rival.evidence - absorbed > BETTER_EVIDENCE * fit.freedom)
    return gain > BETTER_DB
