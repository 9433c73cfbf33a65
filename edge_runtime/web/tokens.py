"""The secrets that open the page beyond loopback, and the links and QR code that hand them over."""

import hashlib
import hmac
import re
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

from edge_runtime.atomic_write import write_whole
from edge_runtime.display.wording import has_unicode
from edge_runtime.web.address import Address, is_loopback
from firmware_bridge.errors import InputError

FILE_NAME = "web-token"
_STORED = re.compile(rb"v1:([0-9a-f]{32})\s*")


@dataclass(frozen=True, slots=True)
class Tokens:
    """The wearer's token can snooze and log. The follower's is derived from it, and can only read."""

    wearer: str = field(default_factory=lambda: secrets.token_hex(16), repr=False)

    @property
    def follower(self) -> str:
        return hashlib.sha256(f"follower:{self.wearer}".encode()).hexdigest()[:32]

    def may_change(self, offered: str) -> bool:
        return _same(offered, self.wearer)

    def may_read(self, offered: str) -> bool:
        """Nightscout's clients send a secret as it is, or as its SHA-1."""
        plain = (self.wearer, self.follower)
        hashed = (hashlib.sha1(token.encode()).hexdigest() for token in plain)
        return any(_same(offered.lower(), token) for token in (*plain, *hashed))


def _same(offered: str, token: str) -> bool:
    return offered.isascii() and hmac.compare_digest(offered, token)


def stored_tokens(state: Path, *, renew: bool = False) -> Tokens:
    path = state / FILE_NAME
    if renew or not path.exists():
        state.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_whole(path, f"v1:{Tokens().wearer}\n".encode(), mode=0o600)
    with path.open("rb") as stream:
        stored = _STORED.fullmatch(stream.read(100))
    if not stored:
        raise InputError(f"{path} holds no token. Make a new one: edgepred page --state {state} --new")
    return Tokens(stored[1].decode())


def print_links(address: Address, tokens: Tokens | None, stream: TextIO) -> None:
    urls = address.urls()
    if tokens is None or is_loopback(address.host):
        print(f"The page is at {urls[0]} (on this machine only).", file=stream)
        return
    import segno

    links = [f"{url}?token={tokens.wearer}" for url in urls]
    segno.make_qr(links[0]).terminal(stream, compact=has_unicode(stream), border=2)
    print("The wearer's page. Whoever has this link can read, snooze and log:", *links, sep="\n  ", file=stream)
    print(f"For a watch face or follower app, which can only read:\n  secret {tokens.follower}", file=stream)
