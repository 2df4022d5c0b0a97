"""What is valid in a range.toml, and still probably not what its author meant."""

from nearfar.analysis.core.findings import Finding
from nearfar.config.schema import RangeConfig


def review_config(config: RangeConfig) -> list[Finding]:
    """Warnings for every front end to show when it opens a range."""
    found = []
    if path := config._empty_file:
        text = f"{path} sets nothing, so this is the simulated range: `nearfar init` writes one to edit"
        found.append(Finding("config-empty", text))
    real_motion, real_receiver = config.whereabouts != "simulated", config.vna.driver != "simulated"
    idle = [f"axes.{name}" for name, axis in config.axes.items() if axis.driver == "simulated"]
    if config.positioner.has_arm and config.robot.driver == "simulated":
        idle.append("the arm")
    if real_motion and idle:
        text = f"part of the positioner is simulated, and will not really move: {' and '.join(idle)}"
        found.append(Finding("config-mixed", text))
    if real_motion and not real_receiver:
        text = "the positioner is real but the receiver is simulated: the samples come from a model, not your antenna"
        found.append(Finding("config-mixed", text))
    if real_receiver and not real_motion:
        text = "the receiver is real but the positioner is simulated: the probe will not really move"
        found.append(Finding("config-mixed", text))
    return found
