"""What range.toml may hold. The defaults are those of the packaged file, so they are written only there."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import platformdirs
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from nearfar.config.axes import AxisSection, PositionerSection
from nearfar.config.validation import validate
from nearfar.config.values import (
    Count,
    Gigahertz,
    NotNegative,
    Number,
    OrNone,
    Pair,
    Positive,
    Six,
    SixPositive,
    Span,
    Vector,
)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator(
        "antenna",
        "polarisation",
        "parameter",
        "dialect",
        "driver",
        "model",
        mode="before",
        check_fields=False,
    )
    @classmethod
    def _any_case(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, str) or cls is ProbeSection:  # whose model may be a file's name
            return value
        if ":" in value:  # an import path
            return value
        return value.upper() if info.field_name == "parameter" else value.lower()


class Instrument(Section):
    driver: str
    address: str = ""

    @model_validator(mode="after")
    def _addressed(self) -> Self:
        if self.driver != "simulated" and not self.address.strip():
            raise ValueError(f"driver {self.driver!r} needs an address: there is no default")
        return self

    @property
    def whereabouts(self) -> str:
        return "simulated" if self.driver == "simulated" else f"REAL, at {self.address}"


class DataSection(Section):
    folder: Path | None = None
    server: Annotated[str, Field(pattern=r"^https?://[^/?@\s]+[^?\s]*$")] | None = None
    publish: Annotated[str, Field(pattern=r"^[\w.-]+:\d{1,5}$")] | None = None


class AUTSection(Section):
    name: str
    size_mm: tuple[NotNegative, NotNegative, NotNegative]
    tilt_deg: Pair
    polarisation: Literal["auto", "vertical", "horizontal", "rhcp", "lhcp"] | Number


class ProbeSection(Section):
    model: str
    length_mm: Positive
    radius_mm: Positive
    mount_radius_mm: Positive


class ImbalanceSection(Section):
    level_db: Number = 0
    phase_deg: Number = 0
    delay_ns: Number = 0


class VNASection(Instrument):
    options: dict[str, Any] = {}
    library: str = "@py"
    dialect: str | None = None
    timeout_s: Positive = 5
    retries: Annotated[int, Field(ge=0, le=20)] = 2
    parameter: Literal["S21", "S12", "S11"]
    second_port: Literal[0, 3, 4] = 0
    imbalance: ImbalanceSection = ImbalanceSection()
    magnitude_only: Annotated[bool, Field(strict=True)] = False
    start_ghz: Gigahertz
    stop_ghz: Gigahertz
    points: Count
    if_bandwidth_hz: Positive
    power_dbm: Number
    averages: Count
    cable_phase_deg: Annotated[NotNegative, Field(le=180)] | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.stop_ghz < self.start_ghz:
            raise ValueError(f"start_ghz ({self.start_ghz:g}) is above stop_ghz ({self.stop_ghz:g})")
        return self


class DHTable(Section):
    d_mm: Six
    a_mm: Six
    alpha_deg: Six
    offset_deg: Six = [0.0] * 6
    top_speed_deg_s: SixPositive
    radius_mm: SixPositive


class RobotSection(Instrument):
    model: Literal["ur3e", "ur5e", "ur10e", "meca500"]
    dh: DHTable | None = None
    speed: Annotated[Positive, Field(le=1)]
    ramp_s: Positive
    settle_s: NotNegative
    timeout_s: Positive
    cable_deg: Span
    least_dexterity: NotNegative
    position_error_mm: NotNegative | None = None
    position_accuracy_mm: Annotated[NotNegative, Field(le=100)] | None = None
    home_deg: Six | None = None
    limits_deg: Annotated[list[Span], Field(min_length=6, max_length=6)] | None = None

    @model_validator(mode="after")
    def _limited(self) -> Self:
        if self.dh and not self.limits_deg:
            raise ValueError("an arm given by a DH table needs limits_deg")
        return self


class FramesSection(Section):
    base_mm: Vector
    base_deg: Vector
    tip_mm: Vector
    tip_deg: Vector


class Solid(Section):
    name: str = ""
    centre_mm: Vector
    turn_deg: Vector = (0, 0, 0)
    on_aut: Annotated[bool, Field(strict=True)] = False


class BoxSolid(Solid):
    size_mm: tuple[Positive, Positive, Positive]


class Cylinder(Solid):
    radius_mm: Positive
    height_mm: Positive


class CellSection(Section):
    table_z_mm: OrNone
    clearance_mm: NotNegative
    boxes: list[BoxSolid] = []
    cylinders: list[Cylinder] = []


class CalibrationSection(Section):
    """What `nearfar calibrate` last measured, beside what it sets in other sections. Each run records it."""

    freq_ghz: Gigahertz | None = None
    noise_db: Number | None = None
    leakage_db: Number | None = None
    drift_db_per_hour: Number | None = None
    drift_deg_per_hour: Number | None = None
    rebound_db: Number | None = None


class EchoSection(Section):
    level_db: Number
    delay_ns: Positive


class SimulationSection(Section):
    antenna: Literal["horn", "two-horns", "aperture", "array", "dipole", "patch", "yagi", "helix", "dish"]
    aperture_mm: tuple[Positive, Positive]
    design_ghz: Gigahertz
    diameter_mm: Positive
    elements: tuple[Count, Count]
    axis: Vector
    position_mm: Vector
    beam_deg: Pair
    reflection_db: Annotated[OrNone, Field(lt=0)]
    efficiency: Annotated[Positive, Field(le=1)]
    noise_db: OrNone
    position_error_mm: NotNegative
    drift_db_per_hour: Number
    drift_deg_per_hour: Number
    echoes: list[EchoSection] = []
    reflections: list[EchoSection] = []
    clutter_db: OrNone
    leakage_db: OrNone
    outliers_percent: Annotated[NotNegative, Field(le=100)]
    true_tip_mm: Vector | None = None
    imbalance_db: Number
    imbalance_deg: Number
    wall_db: Annotated[OrNone, Field(le=0)]
    wall_mm: Positive
    wall_deg: Number
    step_beyond_mm: Number
    step_deg: Number
    step_mm: Number
    sag_mm: NotNegative
    cable_phase_deg: NotNegative
    span_mm: Positive
    rebound_db: Annotated[OrNone, Field(lt=0)]
    ringing_mm: NotNegative
    ringing_s: Positive
    clock_delay_ms: Number
    clock_jitter_ms: NotNegative
    real_time: bool
    seed: Annotated[int, Field(ge=0)]


class RangeConfig(Section):
    """A validated range.toml, which cannot be changed in place. Get one from `load_config`.

    Attributes
    ----------
    format : int
        The file's format version.
    data, aut, probe, vna, positioner, axes, robot, frames, cell, calibration, simulation
        The file's sections, with its keys and its units: `config.vna.start_ghz`, `config.aut.size_mm`.
    """

    format: Literal[1]
    data: DataSection
    aut: AUTSection
    probe: ProbeSection
    vna: VNASection
    positioner: PositionerSection = PositionerSection()
    axes: dict[Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]*$")], AxisSection] = {}
    robot: RobotSection
    frames: FramesSection
    cell: CellSection
    calibration: CalibrationSection = CalibrationSection()
    simulation: SimulationSection
    _empty_file: str = PrivateAttr("")

    @model_validator(mode="after")
    def _one_machine(self) -> Self:
        kind = self.positioner.kind
        if kind == "arm" and self.axes:
            raise ValueError("[axes] needs positioner.kind, such as gantry: an arm has no such axes")
        if not self.positioner.has_arm and self.robot.driver != "simulated":
            raise ValueError(f"robot.driver names an arm, but positioner.kind is {kind!r}")
        return self

    @property
    def movers(self) -> list[RobotSection | AxisSection]:
        """The sections of all that moves: the arm, if there is one, and each axis. Each has a `driver`."""
        arm = [self.robot] if self.positioner.has_arm else []
        return [*arm, *self.axes.values()]

    @property
    def whereabouts(self) -> str:
        """Whether the positioner is simulated, or else where it is."""
        places = dict.fromkeys(part.address for part in self.movers if part.driver != "simulated")
        return f"REAL, at {', '.join(places)}" if places else "simulated"

    @property
    def data_folder(self) -> Path:
        """Where runs are kept: NEARFAR_DATA, or else `data.folder`, or else the user's data folder."""
        folder = os.environ.get("NEARFAR_DATA") or self.data.folder
        return Path(folder or platformdirs.user_data_path("nearfar", appauthor=False)).expanduser()

    def changed(self, **sections: dict[str, Any]) -> "RangeConfig":
        """Make a validated copy with some keys changed.

        Parameters
        ----------
        **sections : dict
            For each section, the keys to change, in the file's units: `vna={"points": 11}`.

        Returns
        -------
        RangeConfig
            The copy.
        """
        copy = validate(RangeConfig, self.model_dump(), sections, "the settings")
        copy._empty_file = self._empty_file
        return copy
