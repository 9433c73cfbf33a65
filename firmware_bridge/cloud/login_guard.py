"""Remembers refused logins, across restarts too, so that the receiver never locks anyone out of their account."""

import hashlib
import json
import logging
import math
import os
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

from firmware_bridge.cloud.account import Credentials
from firmware_bridge.errors import LinkError

log = logging.getLogger(__name__)

FILE_NAME = "refused-logins.json"
FORMAT = 1
FIRST_WAIT_S = 3600  # doubled at each further refusal
MAX_WAIT_S = 24 * 3600
MAX_REFUSALS = 16
HASH_ROUNDS = 100_000
FINGERPRINT_BYTES = 4  # enough to tell a changed password, and too few to single one out


@dataclass(slots=True)
class PastRefusal:
    at: float
    wait_s: float
    message: str


class LoginGuard:
    def __init__(self, service: str, state: Path | None) -> None:
        self._service = service
        self._path = (state or _user_state_folder()) / FILE_NAME
        self._refusals: dict[str, PastRefusal] | None = None  # by fingerprint; read at the first login

    def check(self, credentials: Credentials, present: float) -> None:
        """Raises a LinkError if these were refused too lately to be tried again."""
        refusal = self._find(credentials)
        if refusal is None:
            return
        refusal.at = min(refusal.at, present)  # a clock that is far behind must not make the wait endless
        if present < refusal.at + refusal.wait_s:
            raise self._waiting(refusal)

    def refused(self, credentials: Credentials, present: float, message: str) -> LinkError:
        """Begins the wait, and gives the error that tells of it."""
        earlier = self._find(credentials)
        wait_s = min(2 * earlier.wait_s, MAX_WAIT_S) if earlier else FIRST_WAIT_S
        refusal = PastRefusal(present, wait_s, message)
        self._loaded()[_fingerprint(self._service, credentials)] = refusal
        self._save()
        return self._waiting(refusal)

    def accepted(self, credentials: Credentials) -> None:
        if self._find(credentials):
            del self._loaded()[_fingerprint(self._service, credentials)]
            self._save()

    def _waiting(self, refusal: PastRefusal) -> LinkError:
        hours = math.ceil(refusal.wait_s / 3600)
        return LinkError(
            f"{refusal.message} So that the account is not locked, this login waits {hours} h after its refusal. "
            f"A changed password is tried at once. To try this one sooner, delete {self._path} and start again.",
            needs_user=True,
        )

    def _find(self, credentials: Credentials) -> PastRefusal | None:
        refusals = self._loaded()
        return refusals.get(_fingerprint(self._service, credentials)) if refusals else None

    def _loaded(self) -> dict[str, PastRefusal]:
        if self._refusals is None:
            self._refusals = {}
            try:
                for key, row in json.loads(self._path.read_bytes())["refusals"].items():
                    self._refusals[key] = PastRefusal(float(row["at"]), float(row["wait_s"]), str(row["message"]))
            except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
                log.debug("No earlier refusals could be read from %s: %r", self._path, error)
        return self._refusals

    def _save(self) -> None:
        newest = sorted(self._loaded().items(), key=lambda item: item[1].at)[-MAX_REFUSALS:]
        content = {"format": FORMAT, "refusals": {key: asdict(refusal) for key, refusal in newest}}
        draft = self._path.with_suffix(".part")
        try:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            draft.touch(mode=0o600)
            with draft.open("w") as file:
                json.dump(content, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        except OSError as error:
            log.warning("Could not write %s (%s), so a restart will try the login again.", self._path, error.strerror)


@cache
def _fingerprint(service: str, credentials: Credentials) -> str:
    salt = f"edgepred {service} {credentials.account}".encode(errors="replace")
    password = credentials.password.encode(errors="replace")
    return hashlib.pbkdf2_hmac("sha256", password, salt, HASH_ROUNDS, FINGERPRINT_BYTES).hex()


def _user_state_folder() -> Path:
    """For a receiver that has no state folder of its own."""
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "edgepred"
