"""Takes over settings left on the SD card's boot partition, which any computer can write. Runs before the receiver."""

import sys
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from edge_runtime.atomic_write import write_whole
from edge_runtime.settings import Settings, load_settings
from edge_runtime.web.address import Address
from firmware_bridge.errors import InputError
from firmware_bridge.network.secret import read_secret
from firmware_bridge.source import Source

DROPPED_SETTINGS = "edgepred.toml"
DROPPED_SECRET = "edgepred-secret.txt"
RESULT = "edgepred-result.txt"
SETTINGS = "settings.toml"
PREVIOUS_SETTINGS = "settings.previous.toml"
SECRET = "secret.txt"


def take_over(boot: Path, config: Path) -> str | None:
    """Takes all that was dropped or none of it. Says what happened, if anything did."""
    settings = _dropped(boot, DROPPED_SETTINGS)
    secret = _dropped(boot, DROPPED_SECRET)
    if not (settings or secret):
        return None
    try:
        if secret:
            read_secret(secret)
        if settings:
            check(settings, config, secret)
    except InputError as error:
        return f"REFUSED: {error}\nThe receiver goes on with its old settings. Mend the file and start it again."
    if settings and (config / SETTINGS).exists():
        write_whole(config / PREVIOUS_SETTINGS, (config / SETTINGS).read_bytes())
    for dropped, name in ((secret, SECRET), (settings, SETTINGS)):
        if dropped:
            write_whole(config / name, dropped.read_bytes())
            dropped.unlink()  # every user can read the boot partition
    return f"Accepted, and moved to {config}: {' and '.join(path.name for path in (settings, secret) if path)}."


def check(path: Path, config: Path, new_secret: Path | None = None) -> Settings:
    """Refuses settings with which the service, having no flags, would not start once they lie in `config`."""
    settings = load_settings(path)
    secret = settings.secret_file
    if secret and secret.is_relative_to(path.parent):
        secret = config / secret.relative_to(path.parent)
    if new_secret and secret == config / SECRET:
        secret = new_secret
    source = try_out(replace(settings, secret_file=secret), path)
    if source is None:
        raise InputError(f'{path}: source is not set. Write, for example: source = "ble"')
    if source.origin != "live":  # it would end, and a state folder that it has used takes no live readings afterwards
        raise InputError(f"{path}: the service needs a live source. Try the demo with: edgepred run --source demo")
    return settings


def try_out(settings: Settings, path: Path) -> Source | None:
    """Refuses a source, secret file or page address that would stop `run` from starting. Connects to nothing."""
    try:
        if settings.web:
            Address.parse(settings.web)
        return settings.open_source() if settings.source else None
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {error}") from None


def _dropped(boot: Path, name: str) -> Path | None:
    """Editors that hide extensions add one of their own."""
    return next((path for path in (boot / name, boot / f"{name}.txt") if path.is_file()), None)


def main(words: list[str]) -> None:
    """BOOT CONFIG, for the service; or --check FILE, for the install script, which prints the page's address."""
    if words[0] == "--check":
        try:
            print(check(Path(words[1]), Path(words[1]).parent).web or "")
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
    elif outcome := take_over(Path(words[0]), Path(words[1])):
        print(outcome, file=sys.stderr)
        write_whole(Path(words[0], RESULT), f"{datetime.now():%Y-%m-%d %H:%M}\n{outcome}\n".encode())


if __name__ == "__main__":
    main(sys.argv[1:])
