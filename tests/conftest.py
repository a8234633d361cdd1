import os
from pathlib import Path

import pytest
from daemons import Process


@pytest.fixture(autouse=True)
def _no_settings_from_the_environment(monkeypatch):
    for name in list(os.environ):
        if name.startswith("FLAGFALL_") and not name.startswith("FLAGFALL_TEST_"):
            monkeypatch.delenv(name)


@pytest.fixture(autouse=True, scope="session")
def _a_cache_of_their_own(tmp_path_factory):
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real trips in ../shared/data are not here")
    return folder


@pytest.fixture
def daemon(tmp_path):
    """Makes daemon processes, and ends them after the test."""
    made = []

    def make(*arguments, **values):
        made.append(Process(tmp_path, *arguments, **values))
        return made[-1]

    yield make
    for process in made:
        process.close()
