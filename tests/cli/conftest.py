import subprocess

import pytest
from command_line import BIN, sample


@pytest.fixture
def store(tmp_path):
    """A path where there is nothing yet."""
    return tmp_path / "test.heap"


def shared_sample(what):
    @pytest.fixture(scope="session", name=what)
    def fixture(tmp_path_factory):
        """Shared by the tests, which must not change it."""
        path = tmp_path_factory.mktemp(what) / "sample.heap"
        sample(what, path)
        return path

    return fixture


everything = shared_sample("everything")
hostile = shared_sample("hostile")
shop = shared_sample("shop")


@pytest.fixture(scope="session")
def wordnet(tmp_path_factory):
    path = tmp_path_factory.mktemp("wordnet") / "wordnet.heap"
    subprocess.run([BIN / "wordnet-store", path], check=True, stdout=subprocess.DEVNULL)
    return path
