"""What a cloud source needs of a service, and the two ways in which a login can fail."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from firmware_bridge.errors import LinkError
from firmware_bridge.events import Event


@dataclass(frozen=True, slots=True)
class Credentials:
    account: str = field(repr=False)
    password: str = field(repr=False)


class LoginRefused(LinkError):
    """Trying the same password again could lock the account."""


class LoginExpired(Exception):
    """The service has ended the session, and wants a new login."""


@dataclass(frozen=True, slots=True)
class CloudReadings:
    live: list[Event]  # what the sensor's app uploaded, which may alarm
    history: list[Event] = field(default_factory=list)  # a smoothed and late series, fit only to fill gaps
    damaged: int = 0  # records that could not be read


class CloudAccount(ABC):
    """Its calls block, and fail with a LinkError that says what to do."""

    @abstractmethod
    def log_in(self, credentials: Credentials) -> None: ...

    @abstractmethod
    def read(self) -> CloudReadings:
        """Raises LoginExpired if `log_in` must be called again."""
