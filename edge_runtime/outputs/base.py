"""What an alarm output is, and which ones a receiver has."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from edge_runtime.alarms.events import ActiveAlarm, AlarmEvent

if TYPE_CHECKING:
    from edge_runtime.status import Control


@dataclass(frozen=True, slots=True)
class Wiring:
    """Pins are Broadcom numbers."""

    buzzer_pin: int | None = None
    led_pin: int | None = None
    button_pin: int | None = None
    passive_buzzer: bool = False
    command: tuple[str, ...] = ()


class Output:
    """Runs on a thread of its own, and may raise or block at any step: it is then reported, and opened again."""

    name: str
    audible = False
    patience_s = 20.0  # a step that takes longer has hung

    def open(self, control: "Control") -> None:
        """Takes hold of the device."""

    def send(self, event: AlarmEvent) -> None:
        """An alarm started, repeated, was snoozed or cleared."""

    def show(self, alarms: tuple[ActiveAlarm, ...]) -> float | None:
        """The alarms that hold now, the worst first. May ask to be called again in so many seconds."""
        return None

    def close(self) -> None:
        """Falls silent and lets go. At shutdown, it may be called from another thread while a step hangs."""
