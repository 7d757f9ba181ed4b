"""Model files: a model, its data and its settings in TOML. docs/cli.md is the reference.

The file holds data only. Its keys are the arguments of the public classes, and their annotations say what
each may hold, so a new public model, term or prior can be written without any change here.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeAliasType, Union, get_args, get_origin, get_type_hints

import bayesrate
from bayesrate import datasets
from bayesrate.arguments import number, whole_number
from bayesrate.data.source import Data
from bayesrate.errors import SpecError, listing, require_choice, suggestion
from bayesrate.files import File, read_toml
from bayesrate.files.file import URL
from bayesrate.models.base import Model
from bayesrate.spec import Spec, from_plain

LEARN = "learn"
"""TOML has no null, so this stands for the None that asks for a value to be learned."""

_FILE = {"file": str, "encoding": str, "separator": str, "decimal": str, "sheet": str, "header_row": int}
_SETTINGS: dict[str, dict[str, Any]] = {
    "data": {"dataset": str, **_FILE},
    "claims": _FILE,
    "fit": {"seed": int, "draws": int, "chains": int, "invalid": str},
    "report": {"title": str, "premium": str, "loss_ratio": float},
}
_SIMULATED = {"simulated_portfolio": datasets.simulate_portfolio}
_KINDS = {str: "text in quotation marks", float: "a number", int: "a whole number", bool: "true or false"}


@dataclass(frozen=True)
class ModelFile:
    """A checked model file. The paths in `data` and `claims` already start from its folder."""

    model: Any
    data: Mapping[str, Any]
    claims: Mapping[str, Any]
    fit: Mapping[str, Any]
    report: Mapping[str, Any]


def read_model_file(path: str | os.PathLike[str]) -> ModelFile:
    """Read and check a model file, or raise a `SpecError` that names the file and the key."""
    document = read_toml(path)
    try:
        for name in document:
            if name != "model" and name not in _SETTINGS:
                advice = _home(name) or suggestion(name, ["model", *_SETTINGS])
                raise SpecError(f"{name!r} is not a table of a model file. {advice}")
        if "model" not in document:
            raise SpecError("The table [model] is missing.")
        model = _build(document["model"], Model, "model")
        settings = {name: _settings(name, document.get(name, {})) for name in _SETTINGS}
        _check_settings(**settings)
    except SpecError as error:
        raise SpecError(f"{path}: {error}") from None
    for table in (settings["data"], settings["claims"]):
        if "file" in table and not URL.match(table["file"]) and not table["file"].startswith("~/"):
            table["file"] = Path(path).parent / table["file"]
    return ModelFile(model, **settings)


def open_data(table: Mapping[str, Any], **replaced: Any) -> Data | None:
    """The file or bundled data that [data] or [claims] names, after `replaced`. None if it names neither."""
    options = {**table, **{key: value for key, value in replaced.items() if value is not None}}
    file, name = options.pop("file", None), options.pop("dataset", None)
    if file is not None:
        return File(file, **options)
    if name is None:
        return None
    if options:
        raise SpecError(f"Only a file takes {listing(options)}, and {name!r} is a bundled data set.")
    return _SIMULATED[name](seed=1) if name in _SIMULATED else datasets.load(name)


def public_types() -> dict[str, type[Spec]]:
    """The models, terms and priors that a file may name."""
    exported = {name: getattr(bayesrate, name) for name in bayesrate.__all__}
    return {name: cls for name, cls in exported.items() if isinstance(cls, type) and issubclass(cls, Spec)}


def _home(key: str) -> str:
    """Where a key belongs, if it is a setting that was put in the wrong table."""
    homes = [name for name, keys in _SETTINGS.items() if key in keys]
    return f"It belongs under [{homes[0]}]." if homes else ""


def _settings(name: str, table: Any) -> dict[str, Any]:
    known = _SETTINGS[name]
    for key in _build(table, Mapping[str, Any], name):
        if key not in known:
            raise SpecError(f"[{name}] has no setting {key!r}. {_home(key) or suggestion(key, known)}")
    return {key: _build(value, known[key], f"{name}.{key}") for key, value in table.items()}


def _check_settings(
    data: dict[str, Any], claims: dict[str, Any], fit: dict[str, Any], report: dict[str, Any]
) -> None:
    """Find now the faults that would otherwise show only after reading the data, or after sampling."""
    if "dataset" in data:
        require_choice("dataset", data["dataset"], [*datasets._NAMES, *_SIMULATED])
        if "file" in data:
            raise SpecError("[data] names both a file and a dataset. Keep one.")
    for table in (data, claims):
        open_data(table, file="unread")
    require_choice("invalid", fit.get("invalid", "raise"), ("raise", "drop"))
    for key, least in (("seed", 0), ("draws", 10), ("chains", 1)):
        whole_number(f"fit.{key}", fit.get(key, least), least=least)
    if "loss_ratio" in report:
        number("report.loss_ratio", report["loss_ratio"], above=0)
        if "premium" not in report:
            raise SpecError("report.loss_ratio needs report.premium, the column of current premiums.")


def _choices(hint: Any) -> list[Any]:
    """The types that an annotation allows, each once, but for None, which TOML cannot write.

    A `Literal` allows the type of its values, so that the class itself names a wrong choice.
    """
    if isinstance(hint, TypeAliasType):
        parts = [hint.__value__]
    elif get_origin(hint) in (Union, UnionType):
        parts = list(get_args(hint))
    elif get_origin(hint) is Literal:
        parts = [value if isinstance(value, TypeAliasType) else type(value) for value in get_args(hint)]
    elif hint is NoneType:
        return []
    else:
        return [Any if hint is object else hint]
    return list(dict.fromkeys(choice for part in parts for choice in _choices(part)))


def _build(value: Any, hint: Any, where: str) -> Any:
    """`value` as the annotation `hint` wants it. `where` is its place in the file."""
    choices = _choices(hint)
    bases = tuple(choice for choice in choices if isinstance(choice, type) and issubclass(choice, Spec))
    types = {name: cls for name, cls in public_types().items() if issubclass(cls, bases)} if bases else {}
    if types and isinstance(value, dict):
        return _build_spec(value, types, where)
    wanted = ["a table with a type"] if types else []
    for choice in choices:
        if choice is Any or type(value) is choice or (choice is float and type(value) is int):
            return value
        if get_origin(choice) is Sequence:
            wanted.append("a list in square brackets")
            if isinstance(value, list):
                return [_build(v, get_args(choice)[0], f"{where}[{i}]") for i, v in enumerate(value, 1)]
        elif get_origin(choice) is Mapping:
            wanted.append("a table")
            if isinstance(value, dict):
                return {key: _build(v, get_args(choice)[1], f"{where}.{key}") for key, v in value.items()}
        elif choice in _KINDS:
            wanted.append(_KINDS[choice])
    kinds: dict[type, str] = {dict: "a table", list: "a list", str: repr(value)}
    shown = kinds.get(type(value), str(value).lower())
    message = f"{where} must be {' or '.join(wanted)}, not {shown}."
    if isinstance(value, dict) and hint is float:
        message += ' Put a key with a point in quotation marks, as in "1.5".'
    raise SpecError(message)


def _build_spec(table: dict[str, Any], types: Mapping[str, type[Spec]], where: str) -> Spec:
    kind = table.get("type", next(iter(types)) if len(types) == 1 else None)
    if kind is None:
        raise SpecError(f"{where} needs a type. {suggestion('', types)}")
    if not isinstance(kind, str) or kind not in types:
        raise SpecError(f"{where} cannot have type = {kind!r}. {suggestion(kind, types)}")
    annotations = get_type_hints(types[kind])
    hints = {field.name: annotations[field.name] for field in fields(types[kind]) if field.init}
    if _choices(hints.get("base")) == [Any]:  # A level: Python takes any value and reads its text.
        hints["base"] = str | float | bool
    given: dict[str, Any] = {}
    for key, value in table.items():
        if key == "type":
            continue
        if key not in hints:
            raise SpecError(f"{where}: {kind} has no setting {key!r}. {_home(key) or suggestion(key, hints)}")
        if isinstance(value, str) and hints[key] == float | None:
            if value != LEARN:
                also = f' or "{LEARN}"' if key.endswith(("power", "spread")) else ""
                raise SpecError(f"{where}.{key} must be a number{also}, not {value!r}.")
            given[key] = None
        else:
            given[key] = _build(value, hints[key], f"{where}.{key}")
    try:
        spec = from_plain({"type": kind, **given})
    except SpecError as error:
        raise SpecError(f"{where}: {error}") from None
    for key, value in given.items():
        if value is None and not _learns(spec, key):
            raise SpecError(f"{where}: this {kind} does not learn its {key}. Leave it out, or give a number.")
    return spec


def _learns(spec: Spec, key: str) -> bool:
    """None can also mean "not used", as with the power of a multiplicative model. What is learned has a prior."""
    return key in spec.prior_table().index if isinstance(spec, Model) else key == "spread"
