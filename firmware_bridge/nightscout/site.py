"""Where a Nightscout-style service is, what may be asked of it, and the secret that opens it."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import parse_qs, unquote, urlencode, urlsplit

from firmware_bridge.errors import InputError
from firmware_bridge.network.secret import SECRET_VARIABLE

ENTRIES = "/api/v1/entries/sgv.json"
TREATMENTS = "/api/v1/treatments.json"
BARE_TREATMENTS = "/api/v1/treatments"  # as Juggluco documents it; xDrip+ has only the other

# A GET is not harmless in itself: xDrip+ has parameters and paths that store data or snooze its alarms.
ALLOWED = {
    ENTRIES: {"count", "all_data", "interval", "find[date][$gte]", "find[date][$lte]"},
    TREATMENTS: {"count", "find[created_at][$gte]", "find[created_at][$lte]"},
    BARE_TREATMENTS: {"count", "find[created_at][$gte]", "find[created_at][$lte]"},
}
XDRIP_ACTIONS = re.compile(r"/(tasker|steps|heart)(/|$)", re.IGNORECASE)
PASTED_ROUTE = re.compile(r"(/api/v[123](/.*)?|/(sgv|treatments|status)\.json|/pebble)?/*$")
ACCESS_TOKEN = re.compile(r"\w{0,10}-[0-9a-f]{16}", re.ASCII)


@dataclass(frozen=True, slots=True)
class Site:
    name: str  # scheme, host and port
    prefix: str = field(default="", repr=False)  # not in the name: some servers take a secret as a path
    secret: str = field(default="", repr=False)
    token: str = field(default="", repr=False)
    secret_in_address: bool = False

    @property
    def headers(self) -> dict[str, str]:
        if not self.secret:
            return {}
        if ACCESS_TOKEN.fullmatch(self.secret):
            return {"api-secret": self.secret}
        return {"api-secret": hashlib.sha1(self.secret.encode(errors="replace"), usedforsecurity=False).hexdigest()}

    def address(self, route: str, query: Mapping[str, object]) -> str:
        """The only way that a request is made. It may hold a token, so it is never shown."""
        if route not in ALLOWED or not ALLOWED[route].issuperset(query):
            raise ValueError("not a read-only request")
        token = {"token": self.token} if self.token else {}
        return f"{self.name}{self.prefix}{route}?{urlencode({**query, **token})}"


def site_at(address: str, secret: str = "") -> Site:
    """Takes an address as people paste it from other apps: with a route, `SECRET@` or `?token=`."""
    try:
        parts = urlsplit(address)
        host = parts.netloc.rpartition("@")[2]
        # An @ further on means that a secret holds / ? or #, and what passes for the host is a piece of it.
        usable = parts.hostname and parts.port != 0 and address.count("@") == parts.netloc.count("@")
    except ValueError:  # its text would quote the address
        usable = False
    if not usable or not re.fullmatch(r"[\w.:%\[\]-]+", host):
        raise InputError(
            f"the source's address cannot be read. Give one such as http://192.168.1.20:17580, "
            f"and put any secret in ${SECRET_VARIABLE}."
        )
    prefix = PASTED_ROUTE.sub("", parts.path, count=1)
    if XDRIP_ACTIONS.search(unquote(prefix)):
        raise InputError("the source's address is one that makes xDrip+ act. Give the host and port alone.")
    pasted = unquote(parts.password or parts.username or "")
    token = parse_qs(parts.query).get("token", [""])[0]
    return Site(f"{parts.scheme}://{host}", prefix, secret or pasted, token, bool(pasted or token))
