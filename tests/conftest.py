import os
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _no_settings_from_the_environment(monkeypatch):
    for name in list(os.environ):
        if name.startswith("FLAGFALL_") and not name.startswith("FLAGFALL_TEST_"):
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real trips in ../shared/data are not here")
    return folder
