"""Immutable descriptions (models, terms, priors) that convert to and from plain data.

The same plain data is a TOML model and the settings inside a saved fit. It is never evaluated: a
``type`` key can only name one of the classes registered here.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, NoReturn

import numpy as np

from bayesrate.errors import SpecError, suggestion

_CLASSES: dict[str, type["Spec"]] = {}


class FrozenDict(dict[str, Any]):
    """A dictionary that cannot change, so that a description holding it cannot either."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("Models and terms cannot be changed. Make a new one.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


@dataclasses.dataclass(frozen=True, repr=False)
class Spec:
    """Base of every description. Subclasses are frozen dataclasses."""

    nested: ClassVar[tuple[str, ...]] = ()
    """The fields that hold other descriptions."""

    def __init_subclass__(cls) -> None:
        _CLASSES[cls.__name__] = cls

    def _set(self, **values: Any) -> None:
        """Store normalised values from `__post_init__`."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _changed(self) -> list[dataclasses.Field[Any]]:
        return [f for f in dataclasses.fields(self) if f.init and getattr(self, f.name) != f.default]

    def __repr__(self) -> str:
        shown = []
        for field in self._changed():
            value = getattr(self, field.name)
            text = repr(list(value) if isinstance(value, tuple) else value)
            if len(text) > 300 and field.name not in self.nested:
                text = f"<{len(value):,} entries>"
            shown.append(f"{field.name}={text}" if field.kw_only else text)
        return f"{type(self).__name__}({', '.join(shown)})"


def to_plain(value: Any) -> Any:
    """A description as dictionaries, lists, text and numbers. Defaults are written out too."""
    if isinstance(value, Spec):
        fields = {f.name: to_plain(getattr(value, f.name)) for f in dataclasses.fields(value) if f.init}
        return {"type": type(value).__name__, **fields}
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [to_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def from_plain(value: Any) -> Any:
    """The inverse of `to_plain`, with errors that name the wrong key."""
    if isinstance(value, list):
        return tuple(from_plain(item) for item in value)
    if not isinstance(value, Mapping):
        return value
    if not isinstance(kind := value.get("type"), str):
        return {key: from_plain(item) for key, item in value.items()}
    if kind not in _CLASSES:
        raise SpecError(f"type = {kind!r} is not known. {suggestion(kind, _CLASSES)}")
    cls = _CLASSES[kind]
    fields = {f.name: f for f in dataclasses.fields(cls) if f.init}
    given = {key: from_plain(item) if key in cls.nested else item for key, item in value.items()}
    del given["type"]
    for key in given:
        if key not in fields:
            raise SpecError(f"{kind} has no setting {key!r}. {suggestion(key, fields)}")
    for key, field in fields.items():
        if key not in given and field.default is field.default_factory is dataclasses.MISSING:
            raise SpecError(f"{kind} needs the setting {key!r}.")
    return cls(**given)
