"""Settings dropped on the boot partition."""

import pytest

from edge_runtime.settings import load_settings
from edge_runtime.system.boot import main

OLD = 'source = "ble"\n'
WITH_SECRET = 'source = "http://127.0.0.1:17580"\nsecret_file = "secret.txt"\n'
WITH_PHONE = OLD + '[[notify]]\nkind = "pushover"\ntoken_file = "token.txt"\nuser_file = "config.txt"\n'


@pytest.fixture
def folders(tmp_path):
    boot, config = tmp_path / "boot", tmp_path / "config"
    boot.mkdir()
    config.mkdir()
    (config / "settings.toml").write_text(OLD)
    return boot, config


def start(boot, config):
    main([str(boot), str(config)])
    return {path.name: path.read_bytes() for path in boot.iterdir()}


def test_nothing_dropped_writes_nothing(folders):
    assert start(*folders) == {}


@pytest.mark.parametrize(("name", "encoding"), [("edgepred.toml", "utf-8"), ("edgepred.toml.txt", "utf-16")])
def test_settings_and_secret_are_moved_off_the_partition(folders, name, encoding):
    boot, config = folders
    (boot / name).write_text(WITH_SECRET, encoding=encoding, newline="\r\n")
    (boot / "edgepred-secret.txt").write_text("open sesame\n")
    left = start(boot, config)
    assert list(left) == ["edgepred-result.txt"] and b"Accepted" in left["edgepred-result.txt"]
    assert load_settings(config / "settings.toml").secret_file.read_text() == "open sesame\n"
    assert (config / "settings.previous.toml").read_text() == OLD


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('source = "ble"\n[day]\nlow = 20', "day.low"),
        ('units = "mmol"', "source is not set"),
        ('source = "bluetooth"', "unknown source"),
        ('source = "ble"\nweb = "yes"', "no address for the page"),
        ('source = "demo"', "live source"),
        (WITH_SECRET, "secret file"),
        (WITH_PHONE, "save it here as edgepred-token.txt"),
        (OLD + '[outputs]\ncommand = ["/usr/local/bin/absent"]', "no such program"),
    ],
)
def test_settings_that_would_stop_the_receiver_are_refused_with_the_reason(folders, text, cause):
    boot, config = folders
    (boot / "edgepred.toml").write_text(text)
    left = start(boot, config)
    assert "edgepred.toml" in left and b"REFUSED" in left["edgepred-result.txt"]
    assert cause.encode() in left["edgepred-result.txt"]
    assert (config / "settings.toml").read_text() == OLD


def test_the_files_that_the_settings_name_come_along_and_no_others(folders):
    boot, config = folders
    for name in ("edgepred-token.txt", "edgepred-config.txt.txt", "edgepred-notes.txt", "config.txt"):
        (boot / name).write_text(name)
    (boot / "edgepred.toml").write_text(WITH_PHONE)
    assert set(start(boot, config)) == {"edgepred-result.txt", "edgepred-notes.txt", "config.txt"}
    (phone,) = load_settings(config / "settings.toml").outputs
    assert phone.token_file.read_text() == "edgepred-token.txt"
    assert phone.user_file.read_text() == "edgepred-config.txt.txt"
    (boot / "edgepred-token.txt").write_text("renewed")
    assert "edgepred-token.txt" not in start(boot, config)
    assert phone.token_file.read_text() == "renewed"


def test_a_secret_that_nothing_uses_is_taken_with_a_word(folders):
    boot, config = folders
    (boot / "edgepred-secret.txt").write_text("open sesame")
    result = start(boot, config)["edgepred-result.txt"]
    assert b"Accepted" in result and b"Nothing uses that secret" in result
