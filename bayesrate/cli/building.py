"""From the values in a TOML file to models, terms and priors, checked against their classes' annotations.

A table's keys are the arguments of a public class, and their annotations say what each may hold, so a new
public model, term or prior can be written in a file without any change here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from types import NoneType, UnionType
from typing import Any, Literal, TypeAliasType, Union, get_args, get_origin, get_type_hints

import bayesrate
from bayesrate.cli.settings import advice_on_key
from bayesrate.errors import SpecError, suggestion
from bayesrate.models.base import Model
from bayesrate.models.writing import LEARN
from bayesrate.spec import Spec, from_plain

_DESCRIPTIONS: dict[object, str] = {
    str: "text in quotation marks",
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    Sequence: "a list in square brackets",
    Mapping: "a table",
}


def public_types() -> dict[str, type[Spec]]:
    """The models, terms and priors that a file may name."""
    exported = {name: getattr(bayesrate, name) for name in bayesrate.__all__}
    return {name: thing for name, thing in exported.items() if _is_spec(thing)}


def _is_spec(thing: object) -> bool:
    return isinstance(thing, type) and issubclass(thing, Spec)


def build(value: object, hint: object, where: str) -> Any:
    """`value` as the annotation `hint` wants it. `where` is its place in the file, such as ``model.terms[2]``."""
    alternatives = _alternatives(hint)
    classes = _public_subclasses(alternatives)
    if classes and isinstance(value, dict):
        return _build_spec(value, classes, where)
    for kind in alternatives:
        if kind is Any or type(value) is kind or (kind is float and type(value) is int):
            return value
        if get_origin(kind) is Sequence and isinstance(value, list):
            (item_hint,) = get_args(kind)
            return [build(item, item_hint, f"{where}[{i}]") for i, item in enumerate(value, 1)]
        if get_origin(kind) is Mapping and isinstance(value, dict):
            _, item_hint = get_args(kind)
            return {key: build(item, item_hint, f"{where}.{key}") for key, item in value.items()}
    raise _wrong_type(value, hint, where)


def _alternatives(hint: object) -> list[Any]:
    """The types that an annotation allows, each once.

    A `Literal` allows the type of its values, so that the class itself names a wrong choice.
    """
    if isinstance(hint, TypeAliasType):
        parts = [hint.__value__]
    elif get_origin(hint) in (Union, UnionType):
        parts = list(get_args(hint))
    elif get_origin(hint) is Literal:
        parts = [value if isinstance(value, TypeAliasType) else type(value) for value in get_args(hint)]
    elif hint is object:
        return [Any]
    else:
        return [hint]
    return list(dict.fromkeys(kind for part in parts for kind in _alternatives(part)))


def _public_subclasses(alternatives: Sequence[Any]) -> dict[str, type[Spec]]:
    bases = tuple(kind for kind in alternatives if _is_spec(kind))
    if not bases:
        return {}
    return {name: cls for name, cls in public_types().items() if issubclass(cls, bases)}


def _wrong_type(value: object, hint: object, where: str) -> SpecError:
    alternatives = _alternatives(hint)
    wanted = []
    if _public_subclasses(alternatives):
        wanted.append("a table with a type")
    for kind in alternatives:
        container = get_origin(kind)
        plain_kind = kind if container is None else container
        if plain_kind in _DESCRIPTIONS:
            wanted.append(_DESCRIPTIONS[plain_kind])
    message = f"{where} must be {' or '.join(wanted)}, not {_describe(value)}."
    if isinstance(value, dict) and hint is float:  # TOML reads 1.5 = 2 as a table 1 with the key 5.
        message += ' Put a key with a point in quotation marks, as in "1.5".'
    return SpecError(message)


def _describe(value: object) -> str:
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list):
        return "a list"
    if isinstance(value, str):
        return repr(value)
    return str(value).lower()  # As TOML writes true and false.


def _build_spec(table: Mapping[str, object], classes: Mapping[str, type[Spec]], where: str) -> Spec:
    name = _class_name(table, classes, where)
    hints = _argument_hints(classes[name])
    arguments = {}
    for key, value in table.items():
        if key == "type":
            continue
        if key not in hints:
            raise SpecError(f"{where}: {name} has no setting {key!r}. {advice_on_key(key, hints)}")
        arguments[key] = _build_argument(key, value, hints[key], f"{where}.{key}")
    try:
        spec = from_plain({"type": name, **arguments})
    except SpecError as error:
        raise SpecError(f"{where}: {error}") from None
    for key, value in arguments.items():
        if value is None and not _learns(spec, key):
            raise SpecError(f"{where}: this {name} does not learn its {key}. Leave it out, or give a number.")
    return spec


def _class_name(table: Mapping[str, object], classes: Mapping[str, type[Spec]], where: str) -> str:
    """The table's type, which may be left out where only one class fits."""
    if "type" not in table:
        if len(classes) > 1:
            raise SpecError(f"{where} needs a type. {suggestion('', classes)}")
        return next(iter(classes))
    name = table["type"]
    if not isinstance(name, str) or name not in classes:
        raise SpecError(f"{where} cannot have type = {name!r}. {suggestion(name, classes)}")
    return name


def _argument_hints(cls: type[Spec]) -> dict[str, object]:
    annotations = get_type_hints(cls)
    hints = {field.name: annotations[field.name] for field in fields(cls) if field.init}
    if "base" in hints and Any in _alternatives(hints["base"]):
        hints["base"] = str | float | bool  # A level: Python takes any value and reads its text.
    return hints


def _build_argument(key: str, value: object, hint: object, where: str) -> object:
    is_optional_number = set(_alternatives(hint)) == {float, NoneType}
    if not (is_optional_number and isinstance(value, str)):
        return build(value, hint, where)
    if value == LEARN:
        return None
    if key.endswith(("power", "spread")):
        raise SpecError(f'{where} must be a number or "{LEARN}", not {value!r}.')
    raise SpecError(f"{where} must be a number, not {value!r}.")


def _learns(spec: Spec, key: str) -> bool:
    """None can also mean "not used", as with the power of a multiplicative model. What is learned has a prior."""
    if isinstance(spec, Model):
        return key in spec.prior_table().index
    return key == "spread"
