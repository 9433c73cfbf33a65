import io
import random
import string

import pytest

from firmware_bridge.text import decode, open_text

SAVED_AS = ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]
TABLE = "Zeit;Glukose\n" + "4.3.24 9.05;5,5\n" * 3


@pytest.mark.parametrize("encoding", SAVED_AS)
def test_short_settings_and_secrets_come_back_as_they_were_typed(encoding):
    rng = random.Random(0)
    letters = string.ascii_letters + string.digits + string.punctuation + "äöüéèñç£€§å"
    secrets = ["".join(rng.choices(letters, k=length)) for length in range(1, 60)]
    for text in ["", "+AGE-secret", "~{secret~}", 'command = "/home/josé/wake"\n', "# “3,9” – µ\n", *secrets]:
        assert decode(text.encode(encoding)) == text


def test_any_bytes_give_some_text():
    rng = random.Random(0)
    for length in range(200):
        assert decode(b"a" + rng.randbytes(length)).startswith("a")


@pytest.mark.parametrize("encoding", [*SAVED_AS, "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("title", ["", "*** My log ***\n", "Données de glycémie\n", "Report – “März” ©\n"])
def test_a_table_comes_back_as_it_was_saved(encoding, title):
    data = (title + TABLE).encode(encoding)
    assert open_text(io.BytesIO(data), data).read() == title + TABLE


@pytest.mark.parametrize("title", ["Глюкоза", "血糖値データ", "Stężenie glukozy", "نسبة السكر", "🩸"])
def test_utf_8_in_any_script(title):
    data = f"{title}\n{TABLE}".encode()
    assert open_text(io.BytesIO(data), data).readline() == title + "\n"
