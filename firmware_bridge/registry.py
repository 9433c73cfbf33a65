"""From what a user types after `--source` to a Source. Each opener imports its own libraries."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from firmware_bridge.errors import InputError
from firmware_bridge.files.recording import ReadOptions
from firmware_bridge.source import Source

FORMS = "demo, replay:FILE, ble, ble:ADDRESS, serial, serial:PORT or an http(s):// address"


@dataclass(frozen=True, slots=True)
class Request:
    scheme: str
    target: str  # what follows the colon
    speed: float
    options: ReadOptions
    secret_file: Path | None


def _demo(request: Request) -> Source:
    from firmware_bridge.demo import simulated_person
    from firmware_bridge.replay import Playback

    if request.target:
        raise InputError("the source demo takes nothing after it. To play a file, use replay:FILE.")
    return Playback("demo", "demo", simulated_person, request.speed)


def _replay(request: Request) -> Source:
    from firmware_bridge.files.read import read_recording
    from firmware_bridge.replay import Playback

    if not request.target:
        raise InputError("the source replay needs a file, as in replay:export.csv.")
    path = Path(request.target).expanduser()  # a shell leaves ~ alone after the colon
    recording = read_recording([path], request.options)
    unit, warnings = recording.unit or "mgdl", tuple(recording.warnings)
    return Playback(f"replay:{path.name}", "replay", lambda: recording.events, request.speed, unit, warnings)


def _ble(request: Request) -> Source:
    from firmware_bridge.ble.source import BleSource

    return BleSource(request.target or None)


def _serial(request: Request) -> Source:
    from firmware_bridge.usb.source import SerialSource

    return SerialSource(request.target or None)


def _nightscout(request: Request) -> Source:
    from firmware_bridge.nightscout.site import read_secret, site_at
    from firmware_bridge.nightscout.source import NightscoutSource

    return NightscoutSource(site_at(f"{request.scheme}:{request.target}", read_secret(request.secret_file)))


OPENERS: dict[str, Callable[[Request], Source]] = {
    "demo": _demo,
    "replay": _replay,
    "ble": _ble,
    "serial": _serial,
    "http": _nightscout,
    "https": _nightscout,
}


def open_source(
    spec: str, *, speed: float = 1.0, options: ReadOptions | None = None, secret_file: Path | None = None
) -> Source:
    """Connects to nothing yet. A replay's file is read now, so that a bad one is refused before anything is stored."""
    scheme, _, target = spec.strip().partition(":")
    scheme = scheme.lower()
    if scheme not in OPENERS:
        raise InputError(f"unknown source. Give {FORMS}.")  # not repeated: a mistyped address may hold a secret
    if not (math.isfinite(speed) and speed >= 0):
        raise InputError("--speed must be a number from 0 up: 1 is real time, and 0 is as fast as possible.")
    return OPENERS[scheme](Request(scheme, target, speed, options or ReadOptions(), secret_file))
