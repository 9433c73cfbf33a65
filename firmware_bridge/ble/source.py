"""A Bluetooth sensor as a source of events."""

import time
from collections.abc import AsyncGenerator
from typing import Self

from firmware_bridge.ble import bluez, devices
from firmware_bridge.ble.codec import State, Status, Uuid
from firmware_bridge.ble.gatt import Connection
from firmware_bridge.ble.session import INTERVAL_MIN, Identity, Moment, Session
from firmware_bridge.errors import LinkError
from firmware_bridge.events import Event, Notice
from firmware_bridge.source import Now, Source, SourceSpec

POLL_S = 45.0
SILENT_MIN = 2 * INTERVAL_MIN + 1


class BleSource(Source):
    """The sensor at `address`, or without one the paired sensor that is in range."""

    usage = "ble, ble:ADDRESS"
    help = "A paired Bluetooth sensor that offers the standard glucose service."

    def __init__(self, address: str | None) -> None:
        self._address = None if address is None else devices.parse_address(address)
        self._session: Session | None = None
        self._retired: set[str] = set()  # ended or replaced, so chosen only if no other sensor is paired
        self.name = f"ble:{self._address}" if self._address else "ble"

    @classmethod
    def from_spec(cls, spec: SourceSpec) -> Self:
        return cls(spec.target or None)

    async def batches(self, since: float | None, now: Now) -> AsyncGenerator[list[Event], None]:
        """Each round reads the sensor's age first, so that no record is ever dated by another session's start."""
        link = Connection(await (devices.find(self._address) if self._address else self._choose()))
        async with link.opened() as sensor:
            await link.subscribe()
            session, heard_min = None, 0
            while True:
                status, moment = await link.status(), _moment(now)
                previous, session = session, self._follow(sensor, status, moment)
                if previous and session is not previous:
                    raise LinkError(f"The sensor {sensor.address} began a new session.")
                if link.records or not previous:
                    heard_min = status.age_min
                if status.age_min - heard_min > SILENT_MIN:
                    raise LinkError(f"The sensor {sensor.address} has sent nothing for {SILENT_MIN} minutes.")
                opening = [] if previous else [session.resume(since, moment)]
                yield [*opening, *await _gather(link, session, now, back_fill=not previous)]
                if State.SESSION_STOPPED in status.state:
                    raise self._ending(sensor)
                await link.wait(POLL_S)

    def _follow(self, sensor: Identity, status: Status, moment: Moment) -> Session:
        session, stopped = self._session, State.SESSION_STOPPED in status.state
        if session and session.follows(sensor, status, moment) and not (stopped and sensor.address in self._retired):
            session.observe(sensor, status, moment)
            return session
        if stopped:  # if its clock stopped too, old records would pass for new
            raise self._ending(sensor)
        if session:
            self._retired.add(session.sensor.address)
        self._retired.discard(sensor.address)
        self._session = Session(sensor, status, moment, session)
        return self._session

    def _ending(self, sensor: Identity) -> LinkError:
        self._retired.add(sensor.address)
        return LinkError(
            f"The sensor {sensor.address} has no running session. "
            "If it has ended, put on a new one and run `edgepred pair`; if it is new, start it in its maker's app.",
            needs_user=True,
        )

    async def _choose(self) -> devices.Sensor:
        """Only ever a paired sensor, and never a guess between two: the other may be someone else's."""
        paired = [sensor for sensor in (await devices.survey())[1] if sensor.paired and Uuid.SERVICE in sensor.services]
        running = [sensor for sensor in paired if sensor.address not in self._retired] or paired
        if len(running) == 1:
            return running[0]
        current = self._session.sensor.address if self._session else None
        heard = await devices.listen(until=current)
        near = {sensor.address: sensor for sensor in running if sensor.connected or sensor.address in heard}
        if current in near:
            return near[current]
        if len(near) == 1:
            return near.popitem()[1]
        if near:
            problem = f"Several paired sensors are in range: {', '.join(near)}."
            remedy = "Name yours with --source ble:ADDRESS, or run `edgepred unpair` on the others."
        elif paired:
            raise LinkError(f"No paired sensor is in range. {bluez.NEARER}")
        else:
            problem = f"No sensor is paired. In range: {', '.join(heard) or 'none'}."
            remedy = "Find yours with `edgepred scan`, then run `edgepred pair ADDRESS`."
        raise LinkError(f"{problem} {remedy}", needs_user=True)


async def _gather(link: Connection, session: Session, now: Now, *, back_fill: bool) -> list[Event]:
    """What has arrived, and from the sensor's store whatever may have gone missing."""
    whole = True
    if back_fill or link.damaged or session.has_gap(link.records):
        whole = await link.fetch(session.wanted_from)
    records, damaged = link.records, link.damaged
    link.records, link.damaged = {}, 0
    moment = _moment(now)
    events = session.events(records.values(), moment, whole=whole)
    if damaged:
        events.append(Notice(moment.now, "Ignored damaged data from the sensor, and asked for its records again."))
    if not whole:
        events += session.tell("The sensor did not send its stored records, so some readings may be missing.", moment)
    return events


def _moment(now: Now) -> Moment:
    return Moment(now(), time.monotonic())
