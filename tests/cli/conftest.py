from types import SimpleNamespace

import pytest

from bayesrate.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder. An exception that it lets through fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run


@pytest.fixture(scope="session")
def saved(boxcox_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("cli") / "boxcox.nc"
    boxcox_fit.save(path)
    return path
