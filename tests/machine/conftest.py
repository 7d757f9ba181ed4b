import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest


@pytest.fixture
def disk_full_at(monkeypatch):
    """A context in which no file can grow past so many bytes."""
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python would keep a module that was cut short.

    @contextmanager
    def limited(size):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limited


@pytest.fixture
def ctrl_c():
    """A function that presses it. A test run in the background would otherwise ignore it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def python(tmp_path):
    """Run code in a new process with its own temporary folder, and return what it prints."""
    (tmp_path / "temporary").mkdir()
    moving_caches = ("PYTENSOR", "NUMBA_CACHE", "XDG_", "MPL")
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(moving_caches)}

    def run(code, **variables):
        env = inherited | {"TMPDIR": str(tmp_path / "temporary"), **variables}
        done = subprocess.run(
            [sys.executable, "-B", "-c", code], env=env, cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run
