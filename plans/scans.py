"""The scan plans. Each makes a grid, checks it, and visits it in one run, whose uid it returns."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any, Concatenate, ParamSpec, Protocol

from bluesky.preprocessors import subs_wrapper
from bluesky.protocols import Readable
from bluesky.utils import MsgGenerator, plan

from nearfar.analysis import Pose, Poses
from nearfar.analysis.stream.documents import ScanBuilder
from nearfar.devices import VNA, Positioner
from nearfar.plans.adaptive import converge
from nearfar.plans.checks import Preflight, preflight
from nearfar.plans.fitting import fixed_keywords
from nearfar.plans.grids import Grid
from nearfar.plans.kinds import CHOOSERS, KINDS, Kind, documented
from nearfar.plans.metadata import Metadata
from nearfar.plans.reach import within_reach
from nearfar.plans.steps import PerStep, Sampler
from nearfar.plans.stubs import follow, holding, in_run, park
from nearfar.plans.taking_checks import take_checks

Geometry = ParamSpec("Geometry")


@plan
def checked_scan(
    vna: VNA,
    robot: Positioner,
    checked: Preflight,
    *,
    detectors: Sequence[Readable[Any]] | None = None,
    per_step: PerStep | None = None,
    md: Metadata = None,
) -> MsgGenerator[str]:
    """Run what `preflight` has checked.

    Parameters
    ----------
    vna : VNA
        The analyser, with the sweep that was checked.
    robot : Positioner
        The positioner.
    checked : Preflight
        From `preflight`, which you can print and preview first.
    detectors : list of Readable, optional
        Further devices to stage, and to trigger and read at each pose.
    per_step : callable, optional
        A plan of ``(detectors, step, pos_cache)`` to run at each pose; see `pose_scan`.
    md : dict, optional
        Added to the start document, such as ``operator``, ``aut_name`` and ``notes``.

    Returns
    -------
    str
        The run's uid.
    """
    return (yield from visit(Sampler(vna, robot, detectors, per_step), checked, ScanBuilder(), md))


@plan
def pose_scan(
    vna: VNA,
    robot: Positioner,
    poses: Grid | Poses | list[Pose],
    *,
    detectors: Sequence[Readable[Any]] | None = None,
    per_step: PerStep | None = None,
    md: Metadata = None,
    **checks: Any,
) -> MsgGenerator[str]:
    """Take one trace at each of any poses, in the order that takes the least time.

    Parameters
    ----------
    vna : VNA
        The analyser. The scan uses its present sweep.
    robot : Positioner
        The positioner, which knows the AUT and the probe.
    poses : Grid, Poses or list of Pose
        In metres, in the range frame.
    detectors : list of Readable, optional
        Further devices to stage, and to trigger and read at each pose, such as a thermometer.
    per_step : callable, optional
        A plan of ``(detectors, step, pos_cache)`` to run at each pose, in place of bluesky's `one_nd_step`.
        ``detectors`` begins with the VNA, and ``step`` is ``{robot: pose}``. Every move is still checked.
    md : dict, optional
        Added to the start document, such as ``operator``, ``aut_name`` and ``notes``.
    **checks
        The keywords of `preflight`. ``skip=True`` leaves out poses that are out of bounds, where otherwise the
        scan is refused. ``reference_every=N`` returns to one pose after every N, so that drift is corrected.
        ``reference=Pose(...)`` chooses that pose, in metres in the range frame. ``check_poses=`` says whether the
        scan carries its own checks, as it does by default on a real positioner. ``fly=True`` measures
        without stopping, wherever the poses lie in lines.

    Returns
    -------
    str
        The run's uid.

    Examples
    --------
    >>> import nearfar
    >>> with nearfar.open_range() as lab:
    ...     plan = pose_scan(lab.vna, lab.robot, [Pose(0, 0, 0.06), Pose(0.01, 0, 0.06)])
    ...     sum(message.command == "trigger" for message in plan)
    2
    """
    checked = preflight(vna, robot, poses, **checks)
    return (yield from checked_scan(vna, robot, checked, detectors=detectors, per_step=per_step, md=md))


def visit(
    sampler: Sampler, checked: Preflight, samples: ScanBuilder, md: Metadata, inherited: Metadata = None
) -> MsgGenerator[str]:
    """One run. `samples` and `inherited` are the samples and the metadata of the scan's earlier runs."""
    if inherited and not sampler.robot.simulated:
        sampler.robot.hand = None  # the scan may have ended while the probe was being turned

    def body() -> MsgGenerator[None]:
        yield from converge(sampler, checked, samples) if checked.grid.adaptive else follow(sampler, checked)
        if checked.checks:
            yield from take_checks(sampler, checked, samples)
        yield from park(sampler.robot, checked)

    sampler.samples, watched = samples, checked.grid.adaptive or checked.checks or checked.fly
    run = in_run(sampler, checked, body(), md, inherited)
    return (yield from subs_wrapper(run, samples) if watched else run)


def make_grid(kind: Kind, vna: VNA, robot: Positioner, keywords: dict[str, Any], fly: bool = False) -> Grid:
    """A kind's grid for the range's AUT and top frequency. Its `setup`, if any, must be in force."""
    if kind.chooses:
        chosen: Grid = kind.grid(vna, robot, **keywords, fly=fly)
        return chosen
    fixed = fixed_keywords(kind, robot.machine)
    keywords = keywords | {key: value for key, value in fixed.items() if keywords.get(key) is None}
    grid = kind.grid(robot.aut, vna.sweep.frequencies[-1], **keywords)
    return within_reach(robot, grid) if kind.within_reach and keywords.get("radius") is None else grid


class ScanPlan(Protocol[Geometry]):
    """What a type checker sees of a kind's plan. All but `vna` and `robot` are given by name."""

    def __call__(
        self,
        vna: VNA,
        robot: Positioner,
        detectors: Sequence[Readable[Any]] | None = None,
        per_step: PerStep | None = None,
        md: Metadata = None,
        skip: bool = False,
        reference_every: int | None = None,
        reference: Pose | None = None,
        check_poses: bool | None = None,
        fly: bool = False,
        *args: Geometry.args,
        **kwargs: Geometry.kwargs,
    ) -> MsgGenerator[str]: ...


def scan_plan(grid: Callable[Concatenate[Any, Any, Geometry], Grid]) -> ScanPlan[Geometry]:
    """The plan of a `scan_kind`: `pose_scan`, with the grid's keywords in place of its poses.

    This also offers the kind on the command line and on the page.
    """
    kind: Kind = vars(grid)["kind"]
    own = dict(list(inspect.signature(grid).parameters.items())[2:])
    general = inspect.signature(pose_scan)
    vna, robot, _, *rest = general.parameters.values()
    signature = general.replace(parameters=[vna, robot, *own.values(), *rest])

    def run(vna: VNA, robot: Positioner, **given: Any) -> MsgGenerator[str]:
        signature.bind(vna, robot, **given)
        keywords = {key: given.pop(key) for key in own if key in given and key != "fly"}
        with ExitStack() as stack:
            if kind.setup:
                sweep, probe, keywords = kind.setup((vna.sweep, robot.probe, keywords), robot.simulated)
                stack.enter_context(holding(vna, robot, sweep, robot.aut, probe))
            made = make_grid(kind, vna, robot, keywords, given.get("fly", False))
            return (yield from pose_scan(vna, robot, made, **given))

    run.__name__ = run.__qualname__ = grid.__name__.removesuffix("_grid") + "_scan" * (not kind.chooses)
    run.__module__, run.__doc__ = "nearfar.plans", _plan_docstring(kind, signature)
    vars(run)["__signature__"] = signature
    (CHOOSERS if kind.chooses else KINDS)[kind.name] = kind
    made: Any = plan(run)
    return made


def _plan_docstring(kind: Kind, signature: inspect.Signature) -> str:
    """The grid's description, and its entries among those of `pose_scan`."""
    about = (inspect.getdoc(kind.grid) or "").partition("\n\nParameters\n")[0]
    entries = {key.lstrip("*"): entry for f in (pose_scan, kind.grid) for key, entry in documented(f).items()}
    listed = "\n".join(entries.get(name, name) for name in signature.parameters)
    return (
        f"Scan {about[:1].lower()}{about[1:]}\n\nParameters\n----------\n{listed}\n\n"
        "Returns\n-------\nstr\n    The run's uid.\n\n"
        f"See Also\n--------\n{kind.grid.__name__} : The poses alone, with an example.\n"
    )
