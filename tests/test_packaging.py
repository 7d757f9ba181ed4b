"""The package as users get it. Its dependencies are those already installed, so only it is built."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def names(requirements):
    return {re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", line)[0]).lower() for line in requirements}


def test_every_requirement_is_pinned_by_version_alone():
    pins = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    assert [line for line in pins if not re.fullmatch(r"[\w.-]+==[\w.]+", line)] == []
    extras = [line for extra in PROJECT["optional-dependencies"].values() for line in extra]
    assert names([*PROJECT["dependencies"], *extras]) - names(pins) == {"bayesrate"}


@pytest.mark.slow
def test_every_import_is_a_declared_dependency():
    imported = set()
    for path in (ROOT / "bayesrate").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
                imported |= {module.partition(".")[0] for module in modules}
    extras = PROJECT["optional-dependencies"]
    # Polars is imported only to read a frame that the user made with it.
    declared = names([*PROJECT["dependencies"], *extras["spark"], *extras["dask"], *extras["sas"], "polars"])
    owners, outside = metadata.packages_distributions(), imported - sys.stdlib_module_names - {"bayesrate"}
    assert {module for module in outside if not names(owners.get(module, [module])) & declared} == set()


def from_wheel(folder):
    """Built from the source archive, as a release is."""
    call(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    (wheel,) = folder.glob("*.whl")
    return wheel


def from_git(folder):
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("needs git and a clone")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("source", [from_wheel, from_git])
def test_an_installed_copy_runs_the_main_job(tmp_path, source):
    site, work = tmp_path / "site", tmp_path / "work"
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, source(tmp_path / "dist"))
    if source is from_wheel:
        sources = [p for p in (ROOT / "bayesrate").rglob("*.*") if "__pycache__" not in p.parts]
        assert [path for path in sources if not (site / path.relative_to(ROOT)).exists()] == []

    work.mkdir()
    shutil.copy(ROOT / "models/massachusetts_boxcox.toml", work / "model.toml")
    outside = {"cwd": work, "env": os.environ | {"PYTHONPATH": str(site), "PYTHONUTF8": "1"}}
    found = call(sys.executable, "-c", "import bayesrate; print(bayesrate.__file__)", **outside)
    assert Path(found.strip()).is_relative_to(site)

    printed = call(sys.executable, site / "bin/bayesrate", "fit", "model.toml", **outside)
    assert float(re.search(r"\npower +(\S+)", printed)[1]) == pytest.approx(0.467, abs=0.02)
    assert len(pd.read_csv(work / "out/model/relativities.csv")) == 22
    assert "driver_class" in (work / "out/model/report.html").read_text("utf-8")
    assert len(pd.ExcelFile(work / "out/model/rates.xlsx").sheet_names) > 1
