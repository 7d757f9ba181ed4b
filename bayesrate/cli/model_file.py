"""Model files: a model, its data and its settings in TOML. They hold data only. docs/cli.md is the reference."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bayesrate import datasets
from bayesrate.arguments import column_names, number, user_path, whole_number
from bayesrate.cli.building import build
from bayesrate.cli.options import given
from bayesrate.cli.settings import LOADINGS, SETTINGS, advice_on_key
from bayesrate.data.rules import check_invalid
from bayesrate.data.source import Data
from bayesrate.data.time.earned import Earned
from bayesrate.data.time.earning import Earning
from bayesrate.errors import SpecError, listing, require_choice
from bayesrate.files import File, read_toml
from bayesrate.files.file import is_url
from bayesrate.level.loadings import Loadings
from bayesrate.level.need import Request
from bayesrate.market import Market
from bayesrate.models import FrequencySeverity
from bayesrate.models.base import Model
from bayesrate.models.fitting import FEWEST_CHAIN_DRAWS
from bayesrate.rating.files.reading import read_tariff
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
    earn: Settings
    indication: Settings

    @property
    def named_files(self) -> list[str | Path]:
        """The files under [data] and [claims], and any tariff under [indication]."""
        named = [self.data.get("file"), self.claims.get("file"), self.indication.get("tariff")]
        return [file for file in named if file is not None]


@dataclass(frozen=True)
class Rows:
    """What a model file's model is fitted to."""

    data: Data
    claims: Data | None
    """Single claims, if the model takes them."""
    files: list[str]
    """Those that these come from."""


def read_model_file(path: str | os.PathLike[str]) -> ModelFile:
    """Read and check a model file, or raise a `SpecError` that names the file and the key."""
    document = read_toml(path)
    try:
        job = _build_job(document)
        _check_settings(job)
    except SpecError as error:
        raise SpecError(f"{path}: {error}") from None
    folder = user_path(path).parent
    return replace(
        job,
        data=_from_folder(job.data, folder),
        claims=_from_folder(job.claims, folder),
        indication=_from_folder(job.indication, folder, "tariff"),
    )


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


def open_rows(job: ModelFile, path: Path, reading: Settings, claims: str | None) -> Rows:
    """The data and any single claims of the model file at `path`. `reading` and `claims` replace its settings."""
    rows = open_data(job.data, **reading)
    single_claims = open_data(job.claims, file=claims)
    if rows is None:
        raise SpecError(f"{path} names no data. Give --data FILE, or add a file under [data].")
    files = [str(source) for source in (rows, single_claims) if isinstance(source, File)]
    if job.earn:
        rows, single_claims = _earned(job, rows, single_claims)
    if (single_claims is not None) != takes_claims(job.model):
        raise SpecError(
            "A table of single claims (--claims FILE, or a file under [claims]) and a FrequencySeverity model "
            "that names its policy column go together. Give both or neither."
        )
    return Rows(rows, single_claims, files)


def _earned(job: ModelFile, policies: Data, claims: Data | None) -> tuple[Earned, Data | None]:
    """The rows by period, and the claims that fell in them if the model takes those one by one."""
    earned = Earning(**job.earn).of(policies, claims)
    return earned, earned.single_claims if claims is not None and takes_claims(job.model) else None


def indication_request(settings: Settings) -> Request:
    """What [indication] asks for. Its tariff is read, if it names one."""
    others = {key: value for key, value in settings.items() if key not in LOADINGS}
    if "tariff" in others:
        others["premium"] = read_tariff(others.pop("tariff"))
    return Request(**others, loadings=Loadings(**{key: settings[key] for key in LOADINGS if key in settings}))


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
        earn=_build_settings(document, "earn"),
        indication=_build_settings(document, "indication"),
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
    if job.earn:
        _check_earning(job)
    if job.indication:
        _check_indication(job)


def _check_earning(job: ModelFile) -> None:
    for key in ("start", "end"):
        if key not in job.earn:
            raise SpecError(f"[earn] needs {key}, a column of the policies' dates.")
    Earning(**job.earn)
    key_columns = column_names("policy", job.model.policy) if isinstance(job.model, FrequencySeverity) else []
    if key_columns not in ([], ["cover"]):
        raise SpecError(
            'Under [earn], a claim finds its row by the column "cover". Give the model policy = "cover".'
        )


def _check_indication(job: ModelFile) -> None:
    settings = job.indication
    if ("premium" in settings) == ("tariff" in settings):
        raise SpecError("[indication] needs either premium, a column, or tariff, the file of today's tariff.")
    if "tariff" in settings and "rate_changes" in settings:
        raise SpecError(
            "A tariff gives premiums at today's level already. Leave out indication.rate_changes."
        )
    if "premium" in job.report:
        raise SpecError("The report takes its premiums from [indication]. Leave out report.premium.")
    if job.model.measure in ("frequency", "severity") or isinstance(job.model, Market):
        raise SpecError(
            "[indication] needs the cost of a policy. Fit a FrequencySeverity, a Tweedie or a CellModel."
        )
    without_tariff = {key: value for key, value in settings.items() if key != "tariff"}
    indication_request({"premium": "unread", **without_tariff})


def _from_folder(table: Settings, folder: Path, key: str = "file") -> Settings:
    """The table with its file's path starting from `folder`. An address is left for the reader to refuse."""
    file = table.get(key)
    if file is None or is_url(file):
        return table
    return {**table, key: folder / user_path(file)}
