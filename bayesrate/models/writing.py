"""A model as text for a person to edit: Python, or the TOML of a model file. Defaults are left out of both."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from bayesrate.errors import SpecError
from bayesrate.files import write_atomically
from bayesrate.spec import Spec, chosen_settings, is_keyword, to_plain
from bayesrate.terms import Interaction

LEARN = "learn"
"""TOML has no null, so this stands for the None that asks for a value to be learned."""
_INDENT = "    "
_LARGEST_WHOLE = 2**53


def as_python(value: object) -> str:
    """The code that makes a description after ``import bayesrate as br``, with a model's terms one to a line."""
    if isinstance(value, Spec):
        arguments = [
            text for setting in chosen_settings(value).items() for text in _arguments(value, *setting)
        ]
        is_long = any("\n" in text for text in arguments)
        return f"br.{type(value).__name__}({_one_to_a_line(arguments) if is_long else ', '.join(arguments)})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {as_python(item)}" for key, item in value.items()) + "}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(as_python, value))}]"
    return repr(_short(value))


def _arguments(spec: Spec, name: str, value: Any) -> list[str]:
    if isinstance(spec, Interaction) and name == "of":
        return [as_python(part) for part in value]
    if name == "terms" and value:
        return [f"[{_one_to_a_line([as_python(term) for term in value])}]"]
    return [f"{name}={as_python(value)}" if is_keyword(spec, name) else as_python(value)]


def _one_to_a_line(items: Sequence[str]) -> str:
    lines = "".join(f"\n{item}," for item in items)
    return lines.replace("\n", f"\n{_INDENT}") + "\n"


def _short(value: object) -> object:
    """A whole number without its point."""
    value = to_plain(value)
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_WHOLE
    return int(value) if isinstance(value, float) and is_whole else value


def write_model(model: Spec, path: str | os.PathLike[str], **tables: Mapping[str, Any]) -> None:
    """Write a model file. `tables` are its others, such as ``data``."""
    if Path(path).suffix.lower() != ".toml":
        raise SpecError(
            f"A model is saved as TOML, so its file's name must end in .toml, unlike {str(path)!r}."
        )
    sections = _sections("model", _as_table(model))
    sections += [tomli_w.dumps({name: dict(table)}) for name, table in tables.items() if table]
    with write_atomically(path) as temporary:
        temporary.write_text("\n".join(sections), "utf-8")


def _as_table(value: object) -> Any:
    if isinstance(value, Spec):
        settings = {name: _as_table(each) for name, each in chosen_settings(value).items()}
        return {"type": type(value).__name__, **settings}
    if isinstance(value, Mapping):
        return {str(key): _as_table(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_as_table(item) for item in value]
    return LEARN if value is None else _short(value)


def _sections(name: str, table: Mapping[str, Any]) -> list[str]:
    """A model's table with a term on each line, and then the tables of its parts."""
    parts = {key: value for key, value in table.items() if isinstance(value, dict) and "terms" in value}
    lines = [f"[{name}]"]
    for key, value in table.items():
        if key == "terms" and value:
            lines.append(f"terms = [{_one_to_a_line([_inline(term) for term in value])}]")
        elif key not in parts:
            lines.append(f"{key} = {_inline(value)}")
    of_parts = [section for key, part in parts.items() for section in _sections(f"{name}.{key}", part)]
    return ["\n".join(lines) + "\n", *of_parts]


def _inline(value: object) -> str:
    """On one line, which the library does not offer for lists. It still writes every key and value."""
    if isinstance(value, dict):
        entries = [f"{_key(key)} = {_inline(item)}" for key, item in value.items()]
        return f"{{ {', '.join(entries)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")
