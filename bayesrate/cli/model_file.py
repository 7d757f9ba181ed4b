"""Model files: a model, its data and its settings in TOML. They hold data only. docs/cli.md is the reference."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bayesrate import datasets
from bayesrate.arguments import number, user_path, whole_number
from bayesrate.cli.building import build
from bayesrate.cli.options import given
from bayesrate.cli.settings import SETTINGS, advice_on_key
from bayesrate.data.rules import check_invalid
from bayesrate.data.source import Data
from bayesrate.errors import SpecError, listing, require_choice
from bayesrate.files import File, read_toml
from bayesrate.files.file import is_url
from bayesrate.models.base import Model
from bayesrate.models.fitting import FEWEST_CHAIN_DRAWS
from bayesrate.results.result import takes_claims

type Settings = Mapping[str, Any]
"""One table of `SETTINGS`, with values of the types given there."""

_SIMULATED = "simulated_portfolio"
_SIMULATION_SEED = 1
_LEAST = {"seed": 0, "draws": FEWEST_CHAIN_DRAWS, "chains": 1}


@dataclass(frozen=True)
class ModelFile:
    """A checked model file. The paths in `data` and `claims` already start from its folder."""

    model: Model
    data: Settings
    claims: Settings
    fit: Settings
    report: Settings

    @property
    def named_files(self) -> list[str | Path]:
        """The files under [data] and [claims]."""
        return [table["file"] for table in (self.data, self.claims) if "file" in table]


def read_model_file(path: str | os.PathLike[str]) -> ModelFile:
    """Read and check a model file, or raise a `SpecError` that names the file and the key."""
    document = read_toml(path)
    try:
        job = _build_job(document)
        _check_settings(job)
    except SpecError as error:
        raise SpecError(f"{path}: {error}") from None
    folder = user_path(path).parent
    return replace(job, data=_from_folder(job.data, folder), claims=_from_folder(job.claims, folder))


def open_data(table: Settings, **replaced: object) -> Data | None:
    """The file or bundled data that [data] or [claims] names, after `replaced`. None if it names neither."""
    options = {**table, **given(**replaced)}
    file = options.pop("file", None)
    dataset = options.pop("dataset", None)
    if file is not None:
        return File(file, **options)
    if dataset is None:
        return None
    if options:
        raise SpecError(f"Only a file takes {listing(options)}, and {dataset!r} is a bundled data set.")
    if dataset == _SIMULATED:
        return datasets.simulate_portfolio(seed=_SIMULATION_SEED)
    return datasets.load(dataset)


def open_rows(job: ModelFile, path: Path, reading: Settings, claims: str | None) -> tuple[Data, Data | None]:
    """The data and any single claims of the model file at `path`. `reading` and `claims` replace its settings."""
    rows = open_data(job.data, **reading)
    single_claims = open_data(job.claims, file=claims)
    if rows is None:
        raise SpecError(f"{path} names no data. Give --data FILE, or add a file under [data].")
    if (single_claims is not None) != takes_claims(job.model):
        raise SpecError(
            "A table of single claims (--claims FILE, or a file under [claims]) and a FrequencySeverity model "
            "that names its policy column go together. Give both or neither."
        )
    return rows, single_claims


def _build_job(document: Mapping[str, object]) -> ModelFile:
    tables = ["model", *SETTINGS]
    for name in document:
        if name not in tables:
            raise SpecError(f"{name!r} is not a table of a model file. {advice_on_key(name, tables)}")
    if "model" not in document:
        raise SpecError("The table [model] is missing.")
    return ModelFile(
        model=build(document["model"], Model, "model"),
        data=_build_settings(document, "data"),
        claims=_build_settings(document, "claims"),
        fit=_build_settings(document, "fit"),
        report=_build_settings(document, "report"),
    )


def _build_settings(document: Mapping[str, object], name: str) -> Settings:
    table = build(document.get(name, {}), Mapping[str, Any], name)
    types = SETTINGS[name]
    for key in table:
        if key not in types:
            raise SpecError(f"[{name}] has no setting {key!r}. {advice_on_key(key, types)}")
    return {key: build(value, types[key], f"{name}.{key}") for key, value in table.items()}


def _check_settings(job: ModelFile) -> None:
    """Find now the faults that would otherwise show only after reading the data, or after sampling."""
    if "dataset" in job.data:
        require_choice("dataset", job.data["dataset"], [*datasets._NAMES, _SIMULATED])
        if "file" in job.data:
            raise SpecError("[data] names both a file and a dataset. Keep one.")
    for table in (job.data, job.claims):
        open_data(table, file="unread")  # A `File` checks its options, and opens nothing.
    if "invalid" in job.fit:
        check_invalid(job.fit["invalid"])
    for key, least in _LEAST.items():
        if key in job.fit:
            whole_number(f"fit.{key}", job.fit[key], least=least)
    if "loss_ratio" in job.report:
        number("report.loss_ratio", job.report["loss_ratio"], above=0)
        if "premium" not in job.report:
            raise SpecError("report.loss_ratio needs report.premium, the column of current premiums.")


def _from_folder(table: Settings, folder: Path) -> Settings:
    """The table with its file's path starting from `folder`. An address is left for the reader to refuse."""
    file = table.get("file")
    if file is None or is_url(file):
        return table
    return {**table, "file": folder / user_path(file)}
