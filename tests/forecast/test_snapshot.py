from dataclasses import fields

import pytest

from edge_runtime.forecast.snapshot import STORED_KEYS


@pytest.mark.parametrize("part", STORED_KEYS)
def test_every_field_of_the_state_has_a_stored_key(part):
    assert sorted(STORED_KEYS[part].values()) == sorted(field.name for field in fields(part))
