"""One netCDF file holds a whole fit: its settings as JSON, and numeric arrays. docs/saved-fits.md has the format."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.data.table import LeftOut, Table
from bayesrate.errors import BayesrateError, DataError
from bayesrate.files import write_atomically
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.result import Diagnostics, Result
from bayesrate.spec import from_plain, to_plain

FORMAT_VERSION = 1


class _Writer:
    """Stores arrays under generated names, so that users' text never names anything in the file."""

    def __init__(self, file: Any) -> None:
        self.file = file

    def __call__(self, array: np.ndarray | None, *, squeeze: bool = False) -> dict[str, Any] | None:
        if array is None:
            return None
        name, array = f"array_{len(self.file.variables)}", np.asarray(array)
        entry = {"name": name, "shape": array.shape, "dtype": array.dtype.name}
        if array.ndim == 2 and array.strides[1] == 0:
            array = array[:, :1]
        if not array.size:
            return entry | {"name": None}
        dimensions = {f"{name}_{axis}": size for axis, size in enumerate(array.shape)}
        self.file.dimensions.update(dimensions)
        options = {"compression": "gzip", "compression_opts": 1, "shuffle": True} if squeeze else {}
        stored = array.astype(np.int8) if array.dtype == bool else array
        self.file.create_variable(name, tuple(dimensions), data=stored, fletcher32=True, **options)
        return entry


def _table_to_plain(table: Table, put: _Writer) -> dict[str, Any]:
    return {
        **{name: put(getattr(table, name), squeeze=True) for name in ("cell", "total", "weight", "position")},
        "extra": {name: put(values, squeeze=True) for name, values in table.extra.items()},
        "left_out": [asdict(item) for item in table.left_out],
        "notes": table.notes,
    }


def _part_to_plain(part: Posterior, put: _Writer) -> dict[str, Any]:
    terms = [
        {
            "term": to_plain(fitted.term),
            "encoding": to_plain(fitted.encoding),
            "predictor": fitted.predictor,
            "effects": put(fitted.effects),
            "expected": put(fitted.expected),
        }
        for fitted in part.terms
    ]
    return {
        "table": _table_to_plain(part.table.for_likelihood, put),
        "summed": part.table.parts is not None,
        "family": to_plain(part.family),
        "terms": terms,
        "scalars": {name: put(values) for name, values in part.scalars.items()},
        "statistics": {name: put(values) for name, values in part.statistics.items()},
        "exposure": put(part.exposure, squeeze=True),
        "loading": put(part.loading),
        "prior_scale": part.prior_scale,
    }


def _column_to_plain(values: Any, put: _Writer) -> dict[str, Any]:
    if isinstance(values, pd.Categorical):
        return {
            "levels": list(values.categories),
            "ordered": values.ordered,
            "values": put(values.codes, squeeze=True),
        }
    return {"values": put(np.asarray(values), squeeze=True)}


def save(result: Result, path: str | os.PathLike[str]) -> None:
    import h5netcdf

    with write_atomically(path) as temporary, h5netcdf.File(str(temporary), "w") as file:
        put = _Writer(file)
        settings = {
            "model": to_plain(result.model),
            "cells": {name: _column_to_plain(result.cells[name].array, put) for name in result.cells},
            "cell_count": len(result.cells),
            "parts": {name: _part_to_plain(part, put) for name, part in result.parts.items()},
            "diagnostics": asdict(result.diagnostics),
            **{name: getattr(result, name) for name in ("base", "chains", "seed", "versions", "from_prior")},
        }
        text = np.frombuffer(json.dumps(settings).encode(), np.uint8)
        file.dimensions["settings_bytes"] = len(text)
        file.create_variable("settings", ("settings_bytes",), data=text, compression="gzip", fletcher32=True)
        file.attrs["bayesrate_format"] = FORMAT_VERSION


def read_result(path: str | os.PathLike[str]) -> Result:
    import h5netcdf

    if not Path(path).is_file():
        raise DataError(f"There is no saved fit at {str(path)!r}. Check the path.")
    try:
        with h5netcdf.File(str(Path(path).resolve()), "r") as file:
            version = file.attrs.get("bayesrate_format")
            if version is None:
                raise DataError(f"{str(path)!r} is a netCDF file, but not a fit saved by bayesrate.")
            if version > FORMAT_VERSION:
                raise DataError(
                    f"{str(path)!r} was saved in format {version}, and this bayesrate reads up to format "
                    f"{FORMAT_VERSION}. Upgrade bayesrate to open it."
                )
            return _result_from_plain(json.loads(file["settings"][...].tobytes()), file)
    except DataError:
        raise
    except BayesrateError as error:
        raise DataError(
            f"{str(path)!r} may come from a newer bayesrate: {error} Upgrade to open it."
        ) from error
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(
            f"{str(path)!r} is damaged, or is not a fit saved by bayesrate. Restore it from a copy, or fit again."
        ) from error


def _result_from_plain(settings: dict[str, Any], file: Any) -> Result:
    def get(entry: dict[str, Any] | None) -> Any:
        if entry is None:
            return None
        if entry["name"] is None:
            return np.zeros(entry["shape"], entry["dtype"])
        array = file[entry["name"]][...].astype(entry["dtype"], copy=False)
        return array if list(array.shape) == entry["shape"] else np.broadcast_to(array, entry["shape"])

    def each(entries: dict[str, Any]) -> dict[str, Any]:
        return {name: get(entry) for name, entry in entries.items()}

    def column(plain: dict[str, Any]) -> Any:
        if "levels" not in plain:
            return get(plain["values"])
        levels = pd.Index(plain["levels"], dtype=object)
        return pd.Categorical.from_codes(get(plain["values"]), levels, ordered=plain["ordered"])

    def part(plain: dict[str, Any]) -> Posterior:
        rows = plain["table"]
        table = Table(
            cells,
            **each({name: rows[name] for name in ("cell", "total", "weight", "position")}),
            extra=each(rows["extra"]),
            left_out=tuple(LeftOut(**item | {"rows": tuple(item["rows"])}) for item in rows["left_out"]),
            notes=tuple(rows["notes"]),
        )
        table = table.summed() if plain["summed"] else table
        terms = [
            Fitted(
                from_plain(t["term"]),
                from_plain(t["encoding"]),
                get(t["effects"]),
                t["predictor"],
                get(t["expected"]),
            )
            for t in plain["terms"]
        ]
        family, exposure, loading = from_plain(plain["family"]), get(plain["exposure"]), get(plain["loading"])
        scalars, statistics = each(plain["scalars"]), each(plain["statistics"])
        return Posterior(table, family, terms, scalars, exposure, plain["prior_scale"], statistics, loading)

    columns = {name: column(plain) for name, plain in settings["cells"].items()}
    cells = pd.DataFrame(columns, index=pd.RangeIndex(settings["cell_count"]))
    diagnostics = settings["diagnostics"]
    return Result(
        from_plain(settings["model"]),
        {name: part(plain) for name, plain in settings["parts"].items()},
        diagnostics=Diagnostics(**diagnostics | {"problems": tuple(diagnostics["problems"])}),
        **{name: settings[name] for name in ("base", "chains", "seed", "versions", "from_prior")},
    )
