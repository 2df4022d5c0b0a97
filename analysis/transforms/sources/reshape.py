"""A box that was found in an image, changed in steps for as long as the evidence asks for it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.frames import X, Y, Z
from nearfar.analysis.transforms.sources.box import Box
from nearfar.analysis.transforms.sources.dense import DenseFit
from nearfar.analysis.transforms.sources.problem import Fit, Problem

Trial = tuple[Problem, Fit]
Change = Callable[[Problem, DenseFit], Box | None]  # None where it does not apply
CLEARLY = 3.0  # the gain in log evidence that counts; derived: odds of 20 to 1
# The rest are chosen.
LIKELIER = 0.1  # what a new shape must gain on top of that, for each unknown that the samples determine
BLURRED = 0.6  # with more unknowns than this for each sample, the box is tried smaller
SHRINK = 0.7  # by this factor
DEEPER, NARROWER = 1.0, 0.6  # steps in its shape: wavelengths, and a factor
MAX_SHRINKS, MAX_STEPS = 10, 3
JUDGING_SAMPLES = 400  # the most that its shape is judged with, for time


def fitted_on(problem: Problem, box: Box) -> Trial:
    moved = problem.on(box)
    return moved, moved.fit(0)


def reshaped(problem: Problem, box: Box) -> Trial:
    """The fit on the most probable box that is near this one."""
    whole = fitted_on(problem, box)
    # Few samples blur the image, and make the box too large: above all in depth.
    for factors in SHRINK ** np.array([[3, 3, 3], [0, 0, 1], [1, 1, 0]]):
        whole = _climbed(whole, partial(_smaller, factors), MAX_SHRINKS, 0)
    if not isinstance(whole[1], DenseFit):
        return whole

    start = whole
    if len(problem.scan) > JUDGING_SAMPLES:
        rows = np.random.default_rng(0).permutation(len(problem.scan))[:JUDGING_SAMPLES]
        start = fitted_on(replace(problem, scan=problem.scan[np.sort(rows)]), whole[0].box)
    # An image shows little of an antenna's depth, and a wide, shallow box can mimic a long, thin one.
    deeper = partial(_deeper, problem.poses.position)
    deep = _climbed(start, deeper)
    best = _climbed(deep, _narrower)
    if best is not deep:
        best = _climbed(best, deeper)
    if best is start:
        return whole
    return best if start is whole else fitted_on(problem, best[0].box)


def _climbed(now: Trial, change: Change, steps: int = MAX_STEPS, margin: float = LIKELIER) -> Trial:
    for _ in range(steps):
        problem, fit = now
        if not isinstance(fit, DenseFit) or (box := change(problem, fit)) is None:
            break
        other = (trial := fitted_on(problem, box))[1]
        if not (
            isinstance(other, DenseFit) and other.evidence > fit.evidence + CLEARLY + margin * other.freedom
        ):
            break
        now = trial
    return now


def _smaller(factors: Real, problem: Problem, fit: DenseFit) -> Box | None:
    blurred = fit.freedom > BLURRED * len(fit.values)
    return Box(factors * problem.box.low, factors * problem.box.high) if blurred else None


def _deeper(samples: Real, problem: Problem, fit: DenseFit) -> Box:
    box = Box(problem.box.low - DEEPER * fit.mesh.wavelength * Z, problem.box.high)
    return box.clear_of(samples, problem.clearance)


def _narrower(problem: Problem, fit: DenseFit) -> Box | None:
    """Only for an end-fire antenna, which is deeper than it is wide. Its front is drawn towards z = 0 too."""
    box = problem.box
    if box.sides.argmax() != 2:
        return None
    slim = box.grown(-(1 - NARROWER) / 2 * box.sides * (X + Y))
    return Box(slim.low, slim.high - (1 - NARROWER) * max(box.high[2], 0) * Z)
