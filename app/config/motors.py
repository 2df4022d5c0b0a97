"""Where an axis's motor comes from. An axis of range.toml holds these keys beside its own."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

GCODE = ("grbl", "marlin")
# What `address` holds for each driver, and the other keys that the driver takes.
_DRIVERS = {
    "simulated": ("", set()),
    "grbl": ("a serial port or a pyserial URL", {"letter", "baud", "homing"}),
    "marlin": ("a serial port or a pyserial URL", {"letter", "baud", "homing"}),
    "epics": ("the motor record's PV", {"ioc"}),
    "ophyd": ("an entry point's name, or module:name", {"arguments"}),
}

_Lower = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
_Upper = BeforeValidator(lambda value: value.upper() if isinstance(value, str) else value)


class MotorSection(BaseModel):
    """See docs/how-to/axes.md. `Motors.make` turns it into an ophyd motor."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    driver: Annotated[Literal["simulated", "grbl", "marlin", "epics", "ophyd"], _Lower] = "simulated"
    address: str = ""
    letter: Annotated[Literal["X", "Y", "Z", "A", "B", "C"] | None, _Upper] = None
    baud: Annotated[int, Field(gt=0, strict=True)] = 115200
    homing: Annotated[bool, Field(strict=True)] = True
    ioc: Annotated[str, Field(pattern=r"^[\w.-]+(:\d{1,5})?$")] | None = None
    arguments: dict[str, Any] = {}

    @model_validator(mode="after")
    def _fits_the_driver(self) -> Self:
        if self.driver == "simulated":  # the other keys may stay, so that one word turns an axis real again
            return self
        address, keys = _DRIVERS[self.driver]
        if not self.address.strip():
            raise ValueError(f"driver {self.driver!r} needs an address: {address}")
        if self.driver in GCODE and not self.letter:
            raise ValueError(f'driver {self.driver!r} needs the axis\'s letter, such as letter = "X"')
        for key, field in MotorSection.model_fields.items():
            if key not in {"driver", "address", *keys} and getattr(self, key) != field.default:
                raise ValueError(f"{key} does not apply to driver {self.driver!r}")
        return self

    @property
    def whereabouts(self) -> str:
        return "simulated" if self.driver == "simulated" else f"REAL, at {self.address}"
