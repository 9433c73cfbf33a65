"""A buzzer, an LED and a snooze button on the Pi's pins."""

import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from edge_runtime.alarms.events import ActiveAlarm
from edge_runtime.outputs.base import Output, Wiring
from edge_runtime.status import Control
from firmware_bridge.errors import InputError

BEAT_S = 0.1
# One character a beat. A buzzer has one volume, so a louder alarm is a busier one.
BUZZES = {1: "##..##".ljust(100, "."), 2: "###.###.###".ljust(30, "."), 3: "####."}
FLASHING, WINKING = "###...", "#".ljust(30, ".")
PASSIVE_BUZZER_HZ = 2700  # near where small piezo discs resonate

_choosing_backend = threading.Lock()  # gpiozero does it on first use, unguarded


def outputs(wiring: Wiring) -> Iterator[Output]:
    if wiring.buzzer_pin is not None:
        yield Buzzer(wiring.buzzer_pin, passive=wiring.passive_buzzer)
    if wiring.led_pin is not None:
        yield Led(wiring.led_pin)
    if wiring.button_pin is not None:
        yield SnoozeButton(wiring.button_pin)


class _OnPin(Output):
    def __init__(self, part: str, pin: int) -> None:
        self.name = f"{part} on GPIO {pin}"
        self._pin = pin
        self._device: Any = None
        self._pattern, self._began = "", 0.0

    def _beat(self, pattern: str, on: float = 1) -> float | None:
        if pattern != self._pattern:
            self._pattern, self._began = pattern, time.monotonic()
        beat = int((time.monotonic() - self._began) / BEAT_S)
        self._device.value = on if pattern and pattern[beat % len(pattern)] == "#" else 0
        return self._began + (beat + 1) * BEAT_S - time.monotonic() if pattern else None

    def close(self) -> None:
        device, self._device = self._device, None
        if device is not None:
            with suppress(AttributeError):  # a button has nothing to turn off
                device.off()
            device.close()


class Buzzer(_OnPin):
    audible = True

    def __init__(self, pin: int, *, passive: bool) -> None:
        super().__init__("buzzer", pin)
        self._passive = passive

    def open(self, control: Control) -> None:
        if self._passive:
            self._device = _gpiozero().PWMOutputDevice(self._pin, frequency=PASSIVE_BUZZER_HZ)
        else:
            self._device = _gpiozero().Buzzer(self._pin)

    def show(self, alarms: tuple[ActiveAlarm, ...]) -> float | None:
        level = max((alarm.level for alarm in alarms), default=0)
        return self._beat(BUZZES.get(level, ""), on=0.5 if self._passive else 1)


class Led(_OnPin):
    def __init__(self, pin: int) -> None:
        super().__init__("LED", pin)

    def open(self, control: Control) -> None:
        self._device = _gpiozero().LED(self._pin)

    def show(self, alarms: tuple[ActiveAlarm, ...]) -> float | None:
        return self._beat(FLASHING if any(alarm.level for alarm in alarms) else WINKING if alarms else "")


class SnoozeButton(_OnPin):
    """Snoozes once a press, so a button that sticks cannot keep alarms quiet."""

    def __init__(self, pin: int) -> None:
        super().__init__("snooze button", pin)

    def open(self, control: Control) -> None:
        def snooze() -> None:
            with suppress(InputError):  # nothing is sounding
                control.snooze()

        self._device = _gpiozero().DigitalInputDevice(self._pin, pull_up=True, bounce_time=0.05)
        self._device.when_activated = snooze


def _gpiozero() -> Any:
    with _choosing_backend:
        try:
            import gpiozero
        except ImportError:
            raise InputError("gpiozero is not installed. Install edgepred[gpio]") from None
        warnings.simplefilter("ignore", gpiozero.PinFactoryFallback)
        try:
            gpiozero.Device.ensure_pin_factory()
        except gpiozero.BadPinFactory:
            raise InputError("no GPIO pins were found. On a Pi, install lgpio and join the gpio group") from None
    return gpiozero
