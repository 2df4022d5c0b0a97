"""The set-up form: its fields, and the scan that they request."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, get_args

from nearfar.analysis import InputError, Poses, read_probe
from nearfar.analysis.core.aut import AUT, NamedPolarisation
from nearfar.analysis.core.probes import Probe
from nearfar.config import RangeConfig
from nearfar.devices import VNA, Positioner, Sweep
from nearfar.devices.motion.driver import MachineState
from nearfar.plans import Grid, Preflight, preflight
from nearfar.plans.kinds import CHOOSERS, KINDS, Parameter
from nearfar.plans.scans import make_grid
from nearfar.runtime.assembly import build_aut
from nearfar.runtime.range import Range
from nearfar.web.fields import ANY_COUNT, BadFields, Field, as_text, blame, choice, probe_name, read_fields

OWN_POSES, OFFERED = "poses", CHOOSERS | KINDS
KIND = choice(
    "kind", "Kind of scan", {name: kind.title for name, kind in OFFERED.items()} | {OWN_POSES: "Own poses"}
)


def _field(kind: str, p: Parameter) -> Field:
    """The grid function judges the value, so the field sets no limits of its own."""
    return Field(
        f"{kind}.{p.name}",
        p.label,
        p.unit,
        p.counts or ANY_COUNT,
        default=p.default_text or p.example,
        blank="" if p.required else p.default_text or "auto",
        above=-math.inf,
        whole=p.whole,
        choices={name: name for name in p.choices} or None,
        help=p.help,
    )


GEOMETRY: dict[str, list[Field]] = {
    name: [_field(name, p) for p in kind.parameters] for name, kind in OFFERED.items()
} | {OWN_POSES: []}
EVERY_GEOMETRY = [field for fields in GEOMETRY.values() for field in fields]
CHECKS = (
    choice("skip", "If unreachable", {"refuse": "Refuse scan", "skip": "Leave out"}),
    Field(
        "reference_every",
        "Drift check every",
        blank="auto",
        whole=True,
        help="Return to a reference pose after so many poses. With check poses, the scan chooses.",
    ),
    choice("check_poses", "Check poses", {"auto": "If real", "on": "Add", "off": "None"}),
    choice("fly", "At each pose", {"stop": "Stop", "fly": "Fly past"}),
)
SWEEP = (
    Field("start", "Start", "GHz"),
    Field("stop", "Stop", "GHz"),
    Field("points", "Points", whole=True, most=100_001),
    Field("if_bandwidth", "IF bandwidth", "Hz", most=1e8),
    Field("power", "Power", "dBm", above=-200, most=50),
    Field("averages", "Averages", whole=True, most=65_536),
)
ANTENNA = (
    Field("aut_name", "AUT name", counts=()),
    Field("aut_size", "W, H, D", "mm", (3,), above=-1e6),
    Field("aut_tilt", "Boresight θ, φ", "deg", (2,), above=-360, most=360),
    choice("polarisation", "Polarisation", get_args(NamedPolarisation), "As configured"),
    Field("probe", "Probe", counts=(), help="ideal, wr28, waveguide:W,H or wire:LENGTH, in mm"),
)
RECORD = (Field("operator", "Operator", counts=()), Field("notes", "Notes", counts=()))


def defaults(config: RangeConfig) -> dict[str, str]:
    """The form as it first appears."""
    vna, aut = config.vna, config.aut
    sweep = vna.start_ghz, vna.stop_ghz, vna.points, vna.if_bandwidth_hz, vna.power_dbm, vna.averages
    known = (*sweep, aut.name, aut.size_mm, aut.tilt_deg, "", config.probe.model)
    return {field.key: field.default for field in (KIND, *EVERY_GEOMETRY, *CHECKS, *RECORD)} | {
        field.key: as_text(value) for field, value in zip((*SWEEP, *ANTENNA), known, strict=True)
    }


@dataclass(frozen=True, eq=False)
class ScanRequest:
    """A scan that has been asked for. `values` are the form's and `keywords` the grid function's, both in SI."""

    values: Mapping[str, Any]
    keywords: dict[str, Any]
    sweep: Sweep
    aut: AUT
    probe: Probe
    poses: Poses | None

    @classmethod
    def read(cls, form: Mapping[str, str], lab: Range, poses: Poses | None = None) -> "ScanRequest":
        kind, config = read_fields([KIND], form)["kind"], lab.config
        v = read_fields((KIND, *GEOMETRY[kind], *CHECKS, *SWEEP, *ANTENNA, *RECORD), form)
        if kind == OWN_POSES and poses is None:
            raise BadFields({"kind": "Upload a pose table"})
        with blame("stop"):
            ports: dict[str, Any] = config.vna.model_dump(include={"parameter", "second_port"})
            sweep = replace(Sweep(*(v[field.key] for field in SWEEP)), **ports)
        with blame("aut_size"):
            polarisation = v["polarisation"] or build_aut(config.aut).polarisation
            aut = AUT(v["aut_size"], v["aut_tilt"], polarisation, v["aut_name"])
        with blame("probe"):
            probe: Probe = read_probe(probe_name(v["probe"], config.probe.model))
        keywords = {f.key.partition(".")[2]: v[f.key] for f in GEOMETRY[kind] if v[f.key] is not None}
        if kind in OFFERED and (setup := OFFERED[kind].setup):
            with _blame_setting(v):
                sweep, probe, keywords = setup((sweep, probe, keywords), lab.robot.simulated)
        return cls(v, keywords, sweep, aut, probe, poses if kind == OWN_POSES else None)

    @property
    def title(self) -> str:
        return " · ".join(filter(None, [(KIND.choices or {})[self.values["kind"]], self.aut.name]))

    @property
    def md(self) -> dict[str, str]:
        return {key: self.values[key] for key in ("aut_name", "operator", "notes") if self.values[key]}

    def check(self, vna: VNA, robot: Positioner) -> Preflight:
        """Set the instruments up for this scan, and plan it."""
        vna.sweep, robot.aut, robot.probe = self.sweep, self.aut, self.probe
        v = self.values
        with _blame_setting(v):
            own, fly = self.poses, v["fly"] == "fly"
            grid = make_grid(OFFERED[v["kind"]], vna, robot, self.keywords, fly) if own is None else Grid(own)
        checks = {"auto": None, "on": True, "off": False}[v["check_poses"]]
        return preflight(
            vna,
            robot,
            grid,
            skip=v["skip"] == "skip",
            reference_every=v["reference_every"],
            check_poses=checks,
            fly=fly,
        )

    def rehearse(self, lab: Range, state: MachineState, interrupt: Callable[[], None]) -> Preflight:
        """The same on stand-ins, so that a scan under way is not disturbed. `interrupt` may end it by raising."""
        vna = VNA(lab.vna.driver)
        vna.imbalance.put(lab.vna.imbalance.get())
        return self.check(vna, lab.robot.stand_in(state, interrupt))


@contextmanager
def _blame_setting(values: Mapping[str, Any]) -> Iterator[None]:
    """Show bad input beside the field of the setting that would mend it, or else beside the kind."""
    try:
        yield
    except InputError as fault:
        keys = (f"{values['kind']}.{fault.setting}", str(fault.setting), "kind")
        raise BadFields({next(key for key in keys if key in values): str(fault)}) from None
