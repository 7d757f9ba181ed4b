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
"""Every subclass of `Spec`, by name."""
_LONGEST_SHOWN = 300
"""In characters. A longer setting, such as the map of a country, is printed as its number of entries."""


class FrozenDict(dict[str, Any]):
    """A dictionary that cannot change, so that a description holding it cannot either."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("Models and terms cannot be changed. Make a new one.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))

    def __reduce__(self) -> tuple[type["FrozenDict"], tuple[dict[str, Any]]]:
        return type(self), (dict(self),)


@dataclasses.dataclass(frozen=True, repr=False)
class Spec:
    """Base of every description. Subclasses are frozen dataclasses."""

    nested: ClassVar[tuple[str, ...]] = ()
    """The fields that hold other descriptions."""

    def __init_subclass__(cls) -> None:
        _CLASSES[cls.__name__] = cls

    def _set(self, **values: object) -> None:
        """Store normalised values from `__post_init__`."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        """The call that makes this description, without the settings that are at their defaults."""
        arguments = []
        for name, value in chosen_settings(self).items():
            text = repr(list(value) if isinstance(value, tuple) else value)
            if len(text) > _LONGEST_SHOWN and name not in self.nested:
                text = f"<{len(value):,} entries>"
            arguments.append(f"{name}={text}" if is_keyword(self, name) else text)
        return f"{type(self).__name__}({', '.join(arguments)})"


def chosen_settings(spec: Spec) -> dict[str, Any]:
    """Those that are not at their defaults."""
    settings = _settings(type(spec)).items()
    return {name: getattr(spec, name) for name, field in settings if getattr(spec, name) != field.default}


def is_keyword(spec: Spec, setting: str) -> bool:
    """Whether a setting can be given only by its name."""
    return bool(_settings(type(spec))[setting].kw_only)


def _settings(cls: type[Spec]) -> dict[str, dataclasses.Field[Any]]:
    """The fields that the constructor takes, by name."""
    return {field.name: field for field in dataclasses.fields(cls) if field.init}


def to_plain(value: object) -> Any:
    """A description as dictionaries, lists, text and numbers. Defaults are written out too."""
    if isinstance(value, Spec):
        settings = {name: to_plain(getattr(value, name)) for name in _settings(type(value))}
        return {"type": type(value).__name__, **settings}
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [to_plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return value


def from_plain(value: object) -> Any:
    """The inverse of `to_plain`, with errors that name the wrong key."""
    if isinstance(value, list):
        return tuple(from_plain(item) for item in value)
    if not isinstance(value, Mapping):
        return value
    if isinstance(value.get("type"), str):
        return _spec_from_plain(value)
    return {key: from_plain(item) for key, item in value.items()}


def _spec_from_plain(plain: Mapping[str, object]) -> Spec:
    kind = str(plain["type"])
    if kind not in _CLASSES:
        raise SpecError(f"type = {kind!r} is not known. {suggestion(kind, _CLASSES)}")
    cls = _CLASSES[kind]
    given = {key: from_plain(item) if key in cls.nested else item for key, item in plain.items()}
    del given["type"]

    settings = _settings(cls)
    for key in given:
        if key not in settings:
            raise SpecError(f"{kind} has no setting {key!r}. {suggestion(key, settings)}")
    for key, field in settings.items():
        is_required = field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
        if is_required and key not in given:
            raise SpecError(f"{kind} needs the setting {key!r}.")
    return cls(**given)
