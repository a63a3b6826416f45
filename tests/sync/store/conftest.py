import pytest

from pvledger_sync.store import open_store


@pytest.fixture
def store(store_target):
    with open_store(store_target, create=True) as opened:
        yield opened
