"""One netCDF file holds a whole fit: its settings as JSON, and numeric arrays. docs/saved-fits.md has the format."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from bayesrate.arguments import user_path
from bayesrate.claims.description import Claims, LargeLosses
from bayesrate.claims.pareto import Pareto
from bayesrate.claims.residuals import Residuals
from bayesrate.data.table import LeftOut, Table
from bayesrate.errors import BayesrateError, DataError
from bayesrate.results.format_1 import upgraded_result, upgraded_settings
from bayesrate.results.netcdf import new_netcdf
from bayesrate.results.posterior import Fitted, Passing, Posterior
from bayesrate.results.result import Diagnostics, ModelOfResult, Result
from bayesrate.spec import Spec, from_plain, to_plain
from bayesrate.terms.base import NewLevel

if TYPE_CHECKING:
    import h5netcdf

FORMAT_VERSION = 2

type Plain = dict[str, Any]
"""Settings as JSON holds them, with an entry that names each array in its place."""

_COMPRESSED = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
"""For the data, which repeats itself. Draws do not, so they are stored as they are."""


class _Writer:
    """Stores arrays under generated names, so that users' text never names anything in the file."""

    def __init__(self, file: "h5netcdf.File", stop_if_needed: Callable[[], None]) -> None:
        self.file = file
        self._stop_if_needed = stop_if_needed

    def put(self, array: np.ndarray | None, *, compress: bool = False) -> Plain | None:
        """Store an array, and return the entry by which `_Reader.get` finds it."""
        if array is None:
            return None
        self._stop_if_needed()
        array = np.asarray(array)
        name = f"array_{len(self.file.variables)}"
        entry = {"name": name, "shape": array.shape, "dtype": array.dtype.name}
        same_in_every_draw = array.ndim == 2 and array.strides[1] == 0
        if same_in_every_draw:
            array = array[:, :1]
        if not array.size:
            return entry | {"name": None}
        if array.dtype == bool:  # netCDF has no type for these.
            array = array.astype(np.int8)
        dimensions = {f"{name}_{axis}": size for axis, size in enumerate(array.shape)}
        self.file.dimensions.update(dimensions)
        options = _COMPRESSED if compress else {}
        self.file.create_variable(name, tuple(dimensions), data=array, fletcher32=True, **options)
        return entry

    def put_each(self, arrays: Mapping[str, np.ndarray], *, compress: bool = False) -> Plain:
        return {name: self.put(array, compress=compress) for name, array in arrays.items()}


class _Reader:
    """Fetches the arrays that a `_Writer` stored."""

    def __init__(self, file: "h5netcdf.File") -> None:
        self.file = file

    def get(self, entry: Plain) -> np.ndarray:
        if entry["name"] is None:
            return np.zeros(entry["shape"], entry["dtype"])
        array = self.file[entry["name"]][...].astype(entry["dtype"], copy=False)
        if list(array.shape) == entry["shape"]:
            return array
        return np.broadcast_to(array, entry["shape"])

    def get_if_any(self, entry: Plain | None) -> np.ndarray | None:
        return None if entry is None else self.get(entry)

    def get_each(self, entries: Plain) -> dict[str, np.ndarray]:
        return {name: self.get(entry) for name, entry in entries.items()}


def save(result: Result, path: str | os.PathLike[str]) -> None:
    with new_netcdf(path) as (file, stop_if_needed):
        settings = _result_to_plain(result, _Writer(file, stop_if_needed))
        text = np.frombuffer(json.dumps(settings).encode(), np.uint8)
        file.dimensions["settings_bytes"] = len(text)
        file.create_variable("settings", ("settings_bytes",), data=text, compression="gzip", fletcher32=True)
        file.attrs["bayesrate_format"] = FORMAT_VERSION


def read_result(path: str | os.PathLike[str]) -> Result:
    import h5netcdf
    import h5py

    shown = repr(str(path))
    source = user_path(path)
    try:
        if not source.is_file():
            raise DataError(f"There is no saved fit at {shown}. Check the path.")
        # h5netcdf cannot close a file whose attributes it fails to read, so they are tried first.
        with h5py.File(source.resolve(), "r") as raw:
            dict(raw.attrs)
        with h5netcdf.File(str(source.resolve()), "r") as file:
            _check_version(file.attrs.get("bayesrate_format"), shown)
            settings = json.loads(file["settings"][...].tobytes())
            if file.attrs["bayesrate_format"] == 1:
                return upgraded_result(_result_from_plain(upgraded_settings(settings), _Reader(file)))
            return _result_from_plain(settings, _Reader(file))
    except DataError:
        raise
    except BayesrateError as error:
        raise DataError(f"{shown} may come from a newer bayesrate: {error} Upgrade to open it.") from error
    except PermissionError as error:
        raise DataError(f"{shown} cannot be read: permission is denied.") from error
    except (
        OSError,
        LookupError,
        OverflowError,
        ValueError,
        TypeError,
        RuntimeError,
        AttributeError,
    ) as error:
        raise DataError(
            f"{shown} is damaged, or is not a fit saved by bayesrate. Restore it from a copy, or fit again."
        ) from error


def _check_version(version: int | None, shown_path: str) -> None:
    if version is None:
        raise DataError(f"{shown_path} is a netCDF file, but not a fit saved by bayesrate.")
    if version > FORMAT_VERSION:
        raise DataError(
            f"{shown_path} was saved in format {version}, and this bayesrate reads up to format "
            f"{FORMAT_VERSION}. Upgrade bayesrate to open it."
        )


# Each pair below writes and reads one kind of object.


def _result_to_plain(result: Result, writer: _Writer) -> Plain:
    return {
        "model": to_plain(result.model),
        "cells": {name: _column_to_plain(result.cells[name], writer) for name in result.cells},
        "cell_count": len(result.cells),
        "parts": {name: _part_to_plain(part, writer) for name, part in result.parts.items()},
        "diagnostics": asdict(result.diagnostics),
        "base": result.base,
        "chains": result.chains,
        "seed": result.seed,
        "versions": result.versions,
        "from_prior": result.from_prior,
    }


def _result_from_plain(plain: Plain, reader: _Reader) -> Result:
    columns = {name: _column_from_plain(column, reader) for name, column in plain["cells"].items()}
    cells = pd.DataFrame(columns, index=pd.RangeIndex(plain["cell_count"]))
    diagnostics = plain["diagnostics"] | {"problems": tuple(plain["diagnostics"]["problems"])}
    model = from_plain(plain["model"])
    if not isinstance(model, Spec):
        raise TypeError("The settings describe no model.")
    return Result(
        model=cast(ModelOfResult, model),
        parts={name: _part_from_plain(part, cells, reader) for name, part in plain["parts"].items()},
        base=plain["base"],
        chains=plain["chains"],
        seed=plain["seed"],
        diagnostics=Diagnostics(**diagnostics),
        versions=plain["versions"],
        from_prior=plain["from_prior"],
    )


def _column_to_plain(column: pd.Series, writer: _Writer) -> Plain:
    values = column.array
    if not isinstance(values, pd.Categorical):
        return {"values": writer.put(np.asarray(values), compress=True)}
    return {
        "levels": list(values.categories),
        "ordered": values.ordered,
        "values": writer.put(values.codes, compress=True),
    }


def _column_from_plain(plain: Plain, reader: _Reader) -> np.ndarray | pd.Categorical:
    values = reader.get(plain["values"])
    if "levels" not in plain:
        return values
    return pd.Categorical.from_codes(
        values, pd.Index(plain["levels"], dtype=object), ordered=plain["ordered"]
    )


def _part_to_plain(part: Posterior, writer: _Writer) -> Plain:
    return {
        "terms": [_term_to_plain(fitted, writer) for fitted in part.terms],
        "table": _table_to_plain(part.table.for_likelihood, writer),
        "summed": part.table.parts is not None,
        "family": to_plain(part.family),
        "scalars": writer.put_each(part.scalars),
        "statistics": writer.put_each(part.statistics),
        "exposure": writer.put(part.exposure, compress=True),
        "loading": writer.put(part.loading),
        "prior_scale": part.prior_scale,
        "stream": part.stream,
        "overdispersion": part.overdispersion,
        "claims": None if part.claims is None else _claims_to_plain(part.claims, writer),
        "passing": None if part.passing is None else _passing_to_plain(part.passing, writer),
    }


def _part_from_plain(plain: Plain, cells: pd.DataFrame, reader: _Reader) -> Posterior:
    table = _table_from_plain(plain["table"], cells, reader)
    return Posterior(
        table=table.summed() if plain["summed"] else table,
        family=from_plain(plain["family"]),
        terms=[_term_from_plain(term, reader) for term in plain["terms"]],
        scalars=reader.get_each(plain["scalars"]),
        exposure=reader.get(plain["exposure"]),
        prior_scale=plain["prior_scale"],
        statistics=reader.get_each(plain["statistics"]),
        loading=reader.get_if_any(plain["loading"]),
        stream=plain["stream"],
        overdispersion=plain["overdispersion"],
        claims=None if plain["claims"] is None else _claims_from_plain(plain["claims"], reader),
        passing=None if plain["passing"] is None else _passing_from_plain(plain["passing"], cells, reader),
    )


def _passing_to_plain(passing: Passing, writer: _Writer) -> Plain:
    return {"sizes": _part_to_plain(passing.sizes, writer), "column": passing.column}


def _passing_from_plain(plain: Plain, cells: pd.DataFrame, reader: _Reader) -> Passing:
    return Passing(_part_from_plain(plain["sizes"], cells, reader), plain["column"])


def _claims_to_plain(claims: Claims, writer: _Writer) -> Plain:
    return {
        "residuals": None if claims.residuals is None else _residuals_to_plain(claims.residuals, writer),
        "size": claims.size,
        "size_slope": claims.size_slope,
        "count_dispersion": claims.count_dispersion,
        "large": None if claims.large is None else _large_to_plain(claims.large, writer),
    }


def _claims_from_plain(plain: Plain, reader: _Reader) -> Claims:
    return Claims(
        residuals=None if plain["residuals"] is None else _residuals_from_plain(plain["residuals"], reader),
        size=plain["size"],
        size_slope=plain["size_slope"],
        count_dispersion=plain["count_dispersion"],
        large=None if plain["large"] is None else _large_from_plain(plain["large"], reader),
    )


def _residuals_to_plain(residuals: Residuals, writer: _Writer) -> Plain:
    arrays = {
        "knots": residuals.knots,
        "hazard": residuals.hazard,
        "factor": residuals.factor,
        "shape": residuals.tail.shape,
        "scale": residuals.tail.scale,
    }
    return {"arrays": writer.put_each(arrays), "bound": float(residuals.tail.bound)}


def _residuals_from_plain(plain: Plain, reader: _Reader) -> Residuals:
    arrays = reader.get_each(plain["arrays"])
    tail = Pareto(arrays["shape"], arrays["scale"], plain["bound"])
    return Residuals(arrays["knots"], arrays["hazard"], tail, arrays["factor"])


def _large_to_plain(large: LargeLosses, writer: _Writer) -> Plain:
    draws = {"base": large.base, "share": large.share, "chance": large.chance, "loading": large.loading}
    return {
        "cap": large.cap,
        "bound": float(large.bound),
        "is_policy_limit": large.is_policy_limit,
        "is_censored": large.is_censored,
        "draws": writer.put_each(draws),
    }


def _large_from_plain(plain: Plain, reader: _Reader) -> LargeLosses:
    return LargeLosses(
        plain["cap"],
        plain["bound"],
        plain["is_policy_limit"],
        plain["is_censored"],
        **reader.get_each(plain["draws"]),
    )


def _term_to_plain(fitted: Fitted, writer: _Writer) -> Plain:
    return {
        "term": to_plain(fitted.term),
        "encoding": to_plain(fitted.encoding),
        "predictor": fitted.predictor,
        "effects": writer.put(fitted.effects),
        "expected": writer.put(fitted.expected),
        "new_level": None if fitted.new_level is None else asdict(fitted.new_level),
    }


def _term_from_plain(plain: Plain, reader: _Reader) -> Fitted:
    return Fitted(
        term=from_plain(plain["term"]),
        encoding=from_plain(plain["encoding"]),
        effects=reader.get(plain["effects"]),
        predictor=plain["predictor"],
        expected=reader.get_if_any(plain["expected"]),
        new_level=None if plain.get("new_level") is None else NewLevel(**plain["new_level"]),
    )


def _table_to_plain(table: Table, writer: _Writer) -> Plain:
    return {
        "cell": writer.put(table.cell, compress=True),
        "total": writer.put(table.total, compress=True),
        "weight": writer.put(table.weight, compress=True),
        "position": writer.put(table.position, compress=True),
        "extra": writer.put_each(table.extra, compress=True),
        "left_out": [asdict(item) for item in table.left_out],
        "notes": table.notes,
        "cap": table.cap,
    }


def _table_from_plain(plain: Plain, cells: pd.DataFrame, reader: _Reader) -> Table:
    return Table(
        cells=cells,
        cell=reader.get(plain["cell"]),
        total=reader.get(plain["total"]),
        weight=reader.get(plain["weight"]),
        position=reader.get(plain["position"]),
        extra=reader.get_each(plain["extra"]),
        left_out=tuple(LeftOut(**item | {"rows": tuple(item["rows"])}) for item in plain["left_out"]),
        notes=tuple(plain["notes"]),
        cap=plain["cap"],
    )
