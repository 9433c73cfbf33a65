"""Failed requests in plain words. A library's own text can quote an address with a token, so none is passed on."""

import logging
import os
import socket
import ssl
import time
from collections.abc import Mapping
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus

from firmware_bridge.errors import LinkError

log = logging.getLogger(__name__)

MAX_RETRY_AFTER_S = 3600  # a mistaken header must not end the readings for days
RATE_LIMIT_WAIT_S = 120  # when the service names no time
CERTIFICATE_VARIABLE = "SSL_CERT_FILE"

# OpenSSL's reasons for refusing a certificate
OUT_OF_DATE = (9, 10)
UNKNOWN_ISSUER = (2, 18, 19, 20, 21)
WRONG_HOST = (62, 64)


def retry_after_s(headers: Mapping[str, str]) -> float:
    """The wait that a reply asks for, in seconds or as a date. 0 if it asks for none."""
    text = headers.get("Retry-After", "").strip()
    if text.isascii() and text.isdigit():
        return min(float(text), MAX_RETRY_AFTER_S)
    until = _header_instant(text)
    if until is None:
        return 0
    server_present = _header_instant(headers.get("Date", "")) or time.time()
    return min(max(until - server_present, 0), MAX_RETRY_AFTER_S)


def _header_instant(text: str) -> float | None:
    fields = parsedate_tz(text)
    try:
        return mktime_tz(fields) if fields else None
    except (ValueError, OverflowError) as error:
        log.debug("A header's date is out of range: %s", error)
        return None


def status_failure(name: str, status: int, headers: Mapping[str, str]) -> LinkError:
    wait_s = retry_after_s(headers)
    if status == HTTPStatus.TOO_MANY_REQUESTS:
        wait_s = wait_s or RATE_LIMIT_WAIT_S
    if wait_s:
        return LinkError(f"{name} asks for a pause of {wait_s:.0f} s (HTTP {status}).", retry_after_s=wait_s)
    return LinkError(f"{name} answered HTTP {status}, which is a fault of the service.")


def connection_failure(name: str, error: BaseException, advice: str) -> LinkError:
    causes = _causes(error)
    log.debug("The request to %s failed with %s", name, " from ".join(type(cause).__name__ for cause in causes))
    for cause in reversed(causes):  # the innermost is the system's own
        if isinstance(cause, ssl.SSLCertVerificationError):
            reason = cause.verify_message.rstrip(".")
            remedy = _certificate_remedy(cause.verify_code)
            return LinkError(f"The certificate of {name} was refused: {reason}. {remedy}", needs_user=True)
        if isinstance(cause, ssl.SSLError):
            return LinkError(f"{name} gave no secure connection ({cause.reason}). Check that the port is for https.")
    return LinkError(f"{name} is unreachable: {_plain_cause(causes)}. {advice}")


def _causes(error: BaseException) -> list[BaseException]:
    causes: list[BaseException] = []
    cause: BaseException | None = error
    while cause is not None and cause not in causes:
        causes.append(cause)
        cause = cause.__cause__ or cause.__context__
    return causes


def _plain_cause(causes: list[BaseException]) -> str:
    for cause in causes:
        if isinstance(cause, TimeoutError):
            return "no answer in time"
    for cause in reversed(causes):
        if isinstance(cause, socket.gaierror):
            return "no such host"
        if isinstance(cause, OSError) and cause.errno:
            return os.strerror(cause.errno).lower()
    return "the reply was cut short or damaged"


def _certificate_remedy(code: int) -> str:
    if code in OUT_OF_DATE:
        return "Check this machine's clock, and renew the certificate if it has expired."
    if code in WRONG_HOST:
        return "Use the host name that the certificate was made for."
    if code not in UNKNOWN_ISSUER:
        return (
            "Make it again without that fault. From Python 3.13 on, a home-made authority needs "
            "basicConstraints=critical,CA:TRUE and keyUsage=critical,keyCertSign."
        )
    if os.environ.get(CERTIFICATE_VARIABLE):
        return f"The file in ${CERTIFICATE_VARIABLE} cannot be read, or does not hold the authority that signed it."
    return f"To trust a certificate of your own, name its file in ${CERTIFICATE_VARIABLE}."
