"""Flown legs on the simulated range, in its own time, so that a flown scan need not take as long as a real one."""

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.poses import Poses
from nearfar.devices.motion.flight import FlightClock, Track
from nearfar.devices.sim.drivers import JointMove
from nearfar.devices.sim.range import SimulatedRange

REPORT = 0.02  # seconds between a simulated positioner's readings; chosen


class ModelledClock(FlightClock):
    """The simulated range's. A leg is flown first, and its sweeps are then taken where the probe was at the time."""

    def __init__(self, simulation: SimulatedRange) -> None:
        self._simulation, self._landing = simulation, 0.0

    @property
    def modelled(self) -> bool:  # type: ignore[override]
        return not self._simulation.real_time

    def now(self) -> float:
        return self._simulation.clock if self.modelled else super().now()

    def sleep(self, seconds: float) -> None:
        if self.modelled:
            self._simulation.clock += seconds
        else:
            super().sleep(seconds)

    def model(self, track: Track, began: float) -> None:
        leg, machine = track.leg, track.leg.path.machine
        start, end = leg.path.waypoints
        move = JointMove(start, end, leg.duration(track.share), machine.ramp * track.share)

        def postures(times: Real) -> Real:
            return np.array([move.at(max(time - began, 0)) for time in times.tolist()])

        def locate(times: Real) -> Poses:
            return machine.pose(postures(times))

        times = began + REPORT * np.arange(1, move.duration / REPORT + 1)
        joints = postures(times)
        for now, posture, pose in zip(times.tolist(), joints, machine.pose(joints).table, strict=True):
            if now > track.times[-1] + track.interval or now == times[-1]:
                track.add(now, now, posture, pose)
        self._simulation.clock, self._simulation.flight = began, locate
        self._landing = began + move.duration
        if arrival := self._simulation.arrival:
            arrival.time = self._landing

    def land(self) -> None:
        self._simulation.clock, self._simulation.flight = max(self._simulation.clock, self._landing), None
