"""Scans from bluesky documents. A live stream and a stored run take this one path, so they agree."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from nearfar.analysis.core.arrays import Complex, Index, Real
from nearfar.analysis.core.aut import AUT
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import Finding, as_findings
from nearfar.analysis.core.poses import Pose, Poses, both_ports
from nearfar.analysis.core.probes import IDEAL, Probe, UnknownProbe
from nearfar.analysis.core.record import restore
from nearfar.analysis.core.scan import ASSUMED, CALIBRATED, Quantity, Scan, poses_and_offsets
from nearfar.analysis.core.tip import tip_notes
from nearfar.analysis.core.units import MM, in_ghz
from nearfar.analysis.corrections.drift import WEAKEST, drift_factor, interpolate, without_empty
from nearfar.analysis.evaluation.sufficiency import Outcome, outcome_finding
from nearfar.analysis.formats import read_probe
from nearfar.analysis.stream.flight import SWEEP_START, Flights
from nearfar.analysis.stream.foreign import MAPPING, RunMapping, translated
from nearfar.analysis.stream.provenance import provenance

Document: TypeAlias = Mapping[str, Any]
FORMAT = 1  # of the start document's "nearfar" entry and of the streams' keys
FLOWN_FORMAT = 2  # only for a flown scan, whose traces a reader of format 1 would find no poses for
CHECKS = "checks"  # the stream of the samples at check poses
CHOSEN = "check_poses"  # the stream that records their choice, so that a resumed scan keeps to it
CALIBRATION = "calibration"  # the stream of a calibration's traces
LASTING = ("simulation-mismatch",)  # the preflight's findings that the samples could not give again
BY_FREQUENCY = ("drift", "background", "check_trace")  # the arrays of an imported scan that run over the band


def describe_setup(
    aut: AUT, robot: str, vna: str, probe: Probe = IDEAL, position_error: float | None = None
) -> dict[str, Any]:
    """The start document's "nearfar" entry. `robot` and `vna` are the devices' names."""
    return {
        "format": FORMAT,
        "robot": robot,
        "vna": vna,
        "aut": asdict(aut),
        "probe": probe.name,
        "position_error": position_error,
    }


def _remarks(setup: Document) -> Iterator[Finding]:
    """Where the sizes of the range's own errors come from."""
    if setup.get("accuracy_assumed"):
        mm = setup["position_accuracy"] / MM
        text = f"the arm is assumed to be accurate to {mm:g} mm, as is typical of its model: give `position_accuracy=`"
        yield Finding(ASSUMED, text, "info", accuracy_mm=mm)
    if measured := setup.get("calibration"):
        yield Finding(
            CALIBRATED, "the uncertainty counts what the range's calibration measured", "info", **measured
        )


def setup_of(start: Document) -> Document:
    setup = start.get("nearfar") or describe_setup(AUT(), "robot", "vna")
    if setup["format"] > FLOWN_FORMAT:
        raise InputError(
            f"the run is in format {setup['format']}, and this nearfar reads {FLOWN_FORMAT}: upgrade it"
        )
    return setup


def events_of(page: Document) -> Iterator[dict[str, Any]]:
    """An event page's events. event_model has this too, but is slow to import."""
    for row in range(len(page["seq_num"])):
        event = {key: page[key][row] for key in ("uid", "time", "seq_num")}
        for part in ("data", "timestamps", "filled"):
            event[part] = {key: column[row] for key, column in page.get(part, {}).items()}
        yield {**event, "descriptor": page["descriptor"]}


def _both_ports(table: Real) -> Real:
    """As `both_ports`, for a pose at each frequency: from (N, F, 9) to (2 N, F, 9)."""
    return np.stack([both_ports(Poses.from_table(column)).table for column in table.swapaxes(0, 1)], axis=1)


@cache
def _probe(name: str) -> Probe:
    try:
        return read_probe(name)
    except InputError:  # its pattern file has gone, which must not make the samples unreadable
        return UnknownProbe(name)


class ScanBuilder:
    """Gathers the samples of a run, and of the runs that resume it. Call it with each document.

    That only files references, so it is quick enough for the engine's thread, and `scan` may be called
    from another.
    """

    def __init__(self) -> None:
        self.starts: list[Document] = []
        self.streams: dict[str, dict[Any, Document]] = {}  # the events of each
        self._descriptors: dict[str, Document] = {}

    def __call__(self, name: str, doc: Document) -> None:
        if name == "start":
            self.starts.append(doc)
        elif name == "descriptor":
            self._descriptors[doc["uid"]] = doc
        elif name == "event":
            descriptor = self._descriptors[doc["descriptor"]]
            # A pose measured again replaces its earlier sample.
            key = doc["data"].get("pose_index", (descriptor["run_start"], doc["seq_num"]))
            self.streams.setdefault(descriptor["name"], {})[key] = doc
        elif name == "event_page":
            for event in events_of(doc):
                self("event", event)

    @classmethod
    def of(cls, documents: Iterable[tuple[str, Document]]) -> "ScanBuilder":
        builder = cls()
        for name, doc in documents:
            builder(name, doc)
        return builder

    def copy(self) -> "ScanBuilder":
        """One that can take further runs while this is still being read."""
        other = ScanBuilder()
        other.starts, other._descriptors = list(self.starts), dict(self._descriptors)
        other.streams = {name: dict(events) for name, events in self.streams.items()}
        return other

    def __len__(self) -> int:
        return len(self.streams.get("primary", ()))

    def events(self, stream: str) -> list[Document]:
        return list(self.streams.get(stream, {}).values())

    @property
    def settled(self) -> bool:
        """Whether an adaptive scan has found that it needs no more samples."""
        return any(event["data"]["convergence_settled"] for event in self.events("convergence"))

    @property
    def flown(self) -> bool:
        """Whether the samples were taken without stopping."""
        return any(SWEEP_START in event["data"] for event in self.events("primary")[:1])

    def flights(self) -> Flights:
        return Flights(self.events, self._run_of, setup_of(self.starts[0]))

    def _run_of(self, event: Document) -> str:
        return self._descriptors[event["descriptor"]]["run_start"]

    def _runs_and_times(self, events: list[Document]) -> tuple[np.ndarray, Real]:
        """The uid of each event's run, and the time of its trace."""
        key = self._trace_key
        return np.array([*map(self._run_of, events)]), np.array(
            [event["timestamps"][key] for event in events]
        )

    def _how_it_ended(self, count: int) -> Iterator[Finding]:
        """Whether the plan got what it asked for: a tolerance, an error, or all its poses. `count` were measured."""
        request = self.starts[0].get("plan_args", {})
        if "tolerance" in request:
            if not self.settled:
                text = f"after {count} poses the far field has not settled to its tolerance"
                yield Finding("not-converged", text, measured=count)
        elif "batches" in request:
            yield self._outcome(request)
        elif count < (planned := self.starts[0].get("num_points") or 0):
            text = f"the scan is incomplete: {count} of {planned} poses were measured"
            yield Finding("incomplete", text, measured=count, planned=planned)

    def _outcome(self, request: Document) -> Finding:
        """What `measure` made of its request, by the last batch that it judged."""
        last: Document = next((event["data"] for event in reversed(self.events("convergence"))), {})
        outcome, error_db = Outcome(last.get("convergence_outcome", 0)), last.get("convergence_error_db", 0)
        return outcome_finding(outcome, error_db, request["error"], request["cone"], len(self))

    def levels(self) -> tuple[Index, Real]:
        """Each sample's row in the grid, and its size over the band and over the probe's ports."""
        events = self.events("primary")
        keys = [key for key in (self._trace_key, self._second_key) if key in events[0]["data"]]
        levels = [np.linalg.norm([event["data"][key] for key in keys]) for event in events]
        return np.array([event["data"]["pose_index"] for event in events]), np.array(levels)

    def scan(self, columns: Any = slice(None)) -> Scan:
        """The samples so far, at all frequencies or at the chosen columns of them."""
        events = self.events("primary")
        if not events:
            calibration = CALIBRATION in self.streams
            raise InputError(
                "the run is a calibration, not a scan" if calibration else "the run holds no samples"
            )
        start, setup = self.starts[0], setup_of(self.starts[0])
        if MAPPING in start:
            return self._mapped().scan(columns)
        keys, trace = [f"{setup['robot']}_{field}" for field in Pose._fields], self._trace_key
        if not (self.flown or {*keys, trace} <= events[0]["data"].keys()):
            raise InputError(
                "the run is not an antenna scan: it did not read both the robot and the VNA, "
                "as a stock plan does with [vna, robot] for its detectors. Other devices need a RunMapping"
            )
        frequencies = self.frequencies()[columns]
        sampled = events + self.events(CHECKS)  # the checks have every correction that the rest have
        flown, timing, on_timing = None, None, list[Finding]()
        if self.flown:
            flown, timing, on_timing = self.flights().poses(events, self.frequencies(), columns)
        at_rest = [
            [event["data"][key] for key in keys] for event in sampled[0 if flown is None else len(events) :]
        ]
        poses = Poses.from_table(at_rest if flown is None else [*flown[:, 0], *at_rest])
        values = self._traces(sampled, columns)

        foreseen = as_findings(setup.get("preflight", {}).get("findings", ()))
        findings = [found for found in foreseen if found.code in LASTING] + on_timing
        findings += self._how_it_ended(len(events))
        if "nearfar" not in start:  # a stock plan in the user's own engine, or a start that was lost
            settings = self._descriptors[events[0]["descriptor"]]["configuration"].get("robot", {})
            if recorded := settings.get("data", {}).get("robot_setup"):
                setup = setup_of({"nearfar": json.loads(recorded)})
            else:
                text = "the run does not record its probe or its AUT, so the probe is taken as ideal: give `probe=`"
                findings.append(Finding("setup-unknown", text))
        if dropped := setup.get("dropped", 0):
            findings.append(
                Finding("poses-skipped", f"{dropped} poses were out of bounds and are missing", poses=dropped)
            )
        drift, drifted = None, np.ones_like(values)
        if references := self.events("reference"):
            returns = self._returns(sampled, references, columns, setup)
            if (abs(returns).min(axis=0) > WEAKEST * abs(values).max(axis=0)).all():
                drift = returns / returns[0]
                drifted = self._over_time(sampled, references, drift, drift_factor)
                values /= drifted
            else:
                text = "the signal at the reference pose is too weak, so drift was not corrected"
                findings.append(Finding("drift-uncorrected", text))
        background = None
        if empties := self.events("background"):
            traces = self._traces(empties, columns)
            background = traces.mean(axis=0)
            empty = self._over_time(sampled, empties, traces, interpolate)
            values = without_empty(values, empty, background, frequencies)
        poses, values = self._with_second_port(sampled, poses, values, columns, drifted)
        count = len(values) * len(events) // len(sampled)
        good = np.asarray(np.isfinite(values).all(axis=1))
        if not good.all():
            text = f"{np.sum(~good)} traces hold values that are not numbers and were left out"
            findings.append(Finding("not-a-number", text, traces=np.sum(~good)))
            poses, values, count = poses[good], values[good], int(np.sum(np.flatnonzero(good) < count))
        checks = Scan(poses[count:], frequencies, values[count:]) if count < len(values) else None
        poses, values, offsets = poses[:count], values[:count], None
        if flown is not None:
            flown = _both_ports(flown) if len(good) > len(sampled) else flown
            poses, offsets = poses_and_offsets(flown[good[: len(flown)]])
        notes = {key: str(start[key]) for key in ("uid", "scan_id", "operator", "notes") if start.get(key)}
        if "imported" in setup:
            return self._imported(poses, frequencies, values, columns, notes).warned(*findings)
        notes |= provenance(start, self._descriptors[events[0]["descriptor"]], setup)
        quantity = self._quantity(events[0]["descriptor"])
        if quantity == "s11":
            notes["vna_parameter"] = "S11"  # as the analyser was set, where a table only says so
        rebound_db = setup.get("calibration", {}).get("rebound_db")
        aut = AUT(**{**setup["aut"], "name": str(start.get("aut_name", setup["aut"]["name"]))})
        return Scan(
            poses,
            frequencies,
            values,
            aut,
            quantity,
            notes | (tip_notes(setup["tip"]) if "tip" in setup else {}),
            (*findings, *_remarks(setup)),
            drift,
            background,
            probe=_probe(setup["probe"]),
            position_error=setup["position_error"],
            checks=checks,
            pose_offsets=offsets,
            timing=timing,
            position_accuracy=setup.get("position_accuracy"),
            cable_phase=setup.get("cable_phase"),
            rebound=None if rebound_db is None else 10 ** (rebound_db / 20),
        )

    def _quantity(self, descriptor: str) -> Quantity:
        parameter = self._setting(descriptor, "parameter")
        told = self.starts[0].get("plan_args", {}).get("quantity") == "magnitude"
        if told or self._setting(descriptor, "magnitude_only", False):
            return "magnitude"
        return "s11" if parameter == "S11" else "s21"

    def _imported(
        self, poses: Poses, frequencies: Real, values: Complex, columns: Any, notes: dict[str, str]
    ) -> Scan:
        """A scan that came from a file has had its corrections, and carries its own description."""
        arrays = {
            key: np.asarray(array)[..., columns] if key.startswith(BY_FREQUENCY) else array
            for event in self.events("imported")
            for key, array in event["data"].items()
        }
        arrays |= {
            key: np.asarray(array)[:, columns] for key, array in arrays.items() if key.endswith("_offset")
        }
        arrays |= {"frequency": frequencies, "trace": values, **asdict(poses)}
        scan = restore(Scan, setup_of(self.starts[0])["imported"], arrays)
        earlier = {f"source_{key}": scan.metadata[key] for key in ("uid", "scan_id") if key in scan.metadata}
        return replace(scan, metadata={**scan.metadata, **earlier, **notes})

    def frequencies(self) -> Real:
        """The one frequency axis (Hz) of all samples so far."""
        if MAPPING in self.starts[0]:
            return self._mapped().frequencies()
        used = {event["descriptor"] for event in self.events("primary")}
        first, *others = (np.asarray(self._setting(uid, "frequencies"), float) for uid in used)
        for other in others:
            if other.shape != first.shape or not np.allclose(other, first, rtol=1e-9):
                raise InputError(f"the sweep changed during the scan: {in_ghz(first)} and {in_ghz(other)}")
        return first

    def _mapped(self) -> "ScanBuilder":
        """Runs on foreign devices, as if they had been on ours."""
        events = self.events("primary")
        return ScanBuilder.of(translated(self.starts, self._descriptors, events, setup_of(self.starts[0])))

    @property
    def _second_key(self) -> str:
        return f"{setup_of(self.starts[0])['vna']}_second_trace"

    @property
    def _trace_key(self) -> str:
        return f"{setup_of(self.starts[0])['vna']}_trace"

    def _with_second_port(
        self, events: list[Document], poses: Poses, values: Complex, columns: Any, drifted: Complex
    ) -> tuple[Poses, Complex]:
        """Each sample followed by that of the probe's second port, if it has one, and one drift for both."""
        if (key := self._second_key) not in events[0]["data"]:
            return poses, values
        stated = [self._setting(event["descriptor"], "imbalance") for event in events]
        level, phase, delay = np.transpose(stated)[..., None]
        turn = phase - 2 * np.pi * self.frequencies()[columns] * delay
        imbalance = 10 ** (level / 20) * np.exp(1j * turn)
        second = self._traces(events, columns, key) / (imbalance * drifted)
        return both_ports(poses), np.hstack([values, second]).reshape(-1, values.shape[1])

    def _traces(self, events: list[Document], columns: Any, key: str = "") -> Complex:
        key = key or self._trace_key
        parts = np.array([np.asarray(event["data"][key], float)[columns] for event in events])
        return parts.view(complex)[..., 0]

    def _returns(
        self, events: list[Document], returns: list[Document], columns: Any, setup: Document
    ) -> Complex:
        """The traces at the reference pose, from the probe's stronger port."""
        ports = [key for key in (self._trace_key, self._second_key) if key in returns[0]["data"]]
        traces = max((self._traces(returns, columns, key) for key in ports), key=np.linalg.norm)
        repeated = (setup.get("returns") or {}).get("traces", 1) > 1
        return self._medians(events, returns, traces) if repeated else traces

    def _medians(self, events: list[Document], returns: list[Document], traces: Complex) -> Complex:
        """Each return's trace replaced by the median of its visit. One outlier would pass for a leap in drift."""
        (_, times), (runs, return_times) = map(self._runs_and_times, (events, returns))
        visits = np.array(list(zip(runs, np.searchsorted(np.sort(times), return_times), strict=True)))
        parts = np.ascontiguousarray(traces).view(float)
        medians = [np.median(parts[(visits == one).all(axis=1)], axis=0) for one in visits]
        return np.array(medians).view(complex)

    def _over_time(
        self,
        events: list[Document],
        returns: list[Document],
        traces: Complex,
        between: Callable[[Real, Real, Complex], Complex],
    ) -> Complex:
        """The returns' traces at each event's time. Anything may have happened between two runs."""
        (runs, times), (return_runs, return_times) = map(self._runs_and_times, (events, returns))
        result = np.empty((len(events), traces.shape[1]), complex)
        for run in set(runs):
            own = return_runs == run if run in return_runs else slice(None)
            # Returns with no sample between them are one visit.
            visit = np.searchsorted(np.sort(times), return_times[own])
            visits = [
                [part[visit == v].mean(axis=0) for v in np.unique(visit)]
                for part in (return_times[own], traces[own])
            ]
            result[runs == run] = between(times[runs == run], *map(np.array, visits))
        return result

    def _setting(self, descriptor: str, name: str, default: Any = None) -> Any:
        vna = setup_of(self.starts[0])["vna"]
        try:
            return self._descriptors[descriptor]["configuration"][vna]["data"][f"{vna}_{name}"]
        except KeyError:
            if default is not None:
                return default
            raise InputError("the run is not an antenna scan: it did not read the VNA") from None


def read_documents(*runs: Any, mapping: RunMapping | Sequence[RunMapping] | None = None) -> Scan:
    """Make one scan from the documents of one or more runs, wherever they were stored.

    Parameters
    ----------
    *runs
        Each is a run's (name, document) pairs, or has a ``documents()`` method, as databroker's runs do.
    mapping : RunMapping or list of RunMapping, optional
        For runs on foreign devices: one for all, or one for each. It replaces any that a run recorded.

    Returns
    -------
    Scan
        The samples of all the runs, in metres and hertz in the range frame.
    """
    mappings = mapping if isinstance(mapping, Sequence) else [mapping] * len(runs)
    if len(mappings) != len(runs):
        raise InputError(f"{len(runs)} runs need one mapping or {len(runs)}, not {len(mappings)}")
    builder = ScanBuilder()
    for run, own in zip(runs, mappings, strict=True):
        for name, doc in run.documents() if hasattr(run, "documents") else run:
            builder(name, {**doc, **own.metadata} if own and name == "start" else doc)
    return builder.scan()
