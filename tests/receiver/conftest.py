import pytest

from tests.receiver.rig import Rig


@pytest.fixture
def make_rig(tmp_path):
    rigs = []

    def make(**options):
        rigs.append(Rig(tmp_path / f"state-{len(rigs)}", **options))
        return rigs[-1]

    yield make
    for made in reversed(rigs):
        made.close()


@pytest.fixture
def rig(make_rig):
    return make_rig()
