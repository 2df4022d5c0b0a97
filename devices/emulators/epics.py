"""An IOC of caproto's simulated motor records, held to loopback."""

import asyncio
import os
import socket
import threading
import uuid
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from typing import Any, Self

from nearfar.analysis.core.errors import InputError, InstrumentError

LOOPBACK = "127.0.0.1"
TICKS = 100.0  # a second; chosen
AT_ONCE = 1e9  # units a second, for moves that take no time
WAIT = 20.0  # seconds for the server to start or end; chosen


class EpicsEmulator:
    """`motors` gives each record's name its unit, its speed (units a second) and where it begins.

    Its PV is `prefix` + its name, and a client finds it at `ioc`. Starting it holds this process's EPICS servers
    to loopback.
    """

    def __init__(self, motors: dict[str, tuple[str, float, float]], real_time: bool = True) -> None:
        if find_spec("caproto") is None:
            raise InputError("the EPICS emulator needs caproto: pip install 'nearfar[epics]'")
        self.prefix = f"nearfar{uuid.uuid4().hex[:6]}:"  # so that it shares no name with a real record
        self.switches: dict[str, tuple[float, float]] = {}  # for any name, its low and high limit switches
        self._motors, self._real_time = motors, real_time

    @property
    def positions(self) -> dict[str, float]:
        return {name: fields.user_readback_value.value for name, fields in self._fields.items()}

    @property
    def moving(self) -> bool:
        return not all(fields.done_moving_to_value.value for fields in self._fields.values())

    def __enter__(self) -> Self:
        # This socket takes the beacons, so that they go nowhere else.
        self._beacons = socket.socket(type=socket.SOCK_DGRAM)
        self._beacons.bind((LOOPBACK, 0))
        os.environ.update(
            EPICS_CAS_INTF_ADDR_LIST=LOOPBACK,
            EPICS_CAS_AUTO_BEACON_ADDR_LIST="NO",
            EPICS_CAS_BEACON_ADDR_LIST=f"{LOOPBACK}:{self._beacons.getsockname()[1]}",
        )
        self._ready = threading.Event()
        self._thread = threading.Thread(
            target=asyncio.run, args=[self._serve()], name="EpicsEmulator", daemon=True
        )
        self._thread.start()
        if not self._ready.wait(WAIT):
            raise InstrumentError("the EPICS emulator did not start")
        return self

    def __exit__(self, *_: object) -> None:
        self.drop_link()
        self._task.get_loop().call_soon_threadsafe(self._task.cancel)
        self._thread.join(WAIT)
        self._beacons.close()

    def drop_link(self) -> None:
        """Close every client's connection. A client then searches for its PVs again."""
        for circuit in list(self._server.circuits):
            self._task.get_loop().call_soon_threadsafe(circuit.client.close)

    async def _serve(self) -> None:
        from caproto.asyncio.server import Context
        from caproto.ioc_examples.fake_motor_record import FakeMotor

        database: dict[str, Any] = {}
        self._fields: dict[str, Any] = {}
        for name, (unit, speed, start) in self._motors.items():
            velocity = speed if self._real_time else AT_ONCE
            group = FakeMotor(
                prefix=self.prefix + name, velocity=velocity, user_limits=(0, 0), tick_rate_hz=TICKS
            )
            fields = self._fields[name] = group.motor.field_inst
            await group.motor.write(float(start))
            await fields.user_readback_value.write(float(start))
            await fields.engineering_units.write(unit)
            await fields.done_moving_to_value.write(1)
            fields.stop.putter = partial(self._stopped, group.motor)
            fields.user_readback_value.putter = partial(self._moved, name)
            database |= group.pvdb
        self._server = Context(database, [LOOPBACK])
        with socket.socket(type=socket.SOCK_DGRAM) as spare:
            spare.bind((LOOPBACK, 0))
            self._server.ca_server_port = spare.getsockname()[1]
        self.ioc = f"{LOOPBACK}:{self._server.ca_server_port}"

        async def started(_: Any) -> None:
            asyncio.get_running_loop().call_later(5 / TICKS, self._ready.set)  # once the records have set up

        self._task = asyncio.create_task(self._server.run(startup_hook=started))
        with suppress(asyncio.CancelledError):
            await self._task

    async def _stopped(self, record: Any, _: Any, value: int) -> int:
        """A real record also forgets a move that it has not yet begun, which caproto's would go on to make."""
        fields = record.field_inst
        if value and fields.done_moving_to_value.value and record.value != fields.user_readback_value.value:
            await record.write(fields.user_readback_value.value)
        return value

    async def _moved(self, name: str, readback: Any, position: float) -> float:
        """Add the limit switches, which caproto's record lacks: they stop a move towards them."""
        fields, (low, high) = self._fields[name], self.switches.get(name, (-AT_ONCE, AT_ONCE))
        rising = position > readback.value
        states = (
            (fields.direction_of_travel, rising),
            (fields.user_low_limit_switch, position <= low),
            (fields.user_high_limit_switch, position >= high),
        )
        for field, state in states:
            if field.value != state:
                await field.write(int(state))
        if position >= high if rising else position <= low:
            await fields.stop.write(1)
        return position
