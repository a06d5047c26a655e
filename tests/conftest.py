import signal

import pytest
from hypothesis import settings

pytest_plugins = ["pytester"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    """No test sees the checkout's benchconfig.yaml, or leaves a run behind."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True, scope="session")
def signals_as_in_a_terminal():
    """A background job ignores SIGINT and nohup SIGHUP, and the bench and children respect that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
