"""Loading and saving models."""

import contextlib
import copy
import datetime
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from qnjax.atomic import check_writable
from qnjax.errors import InputError, in_file
from qnjax.files import documents, jmt
from qnjax.files.models.guesses import Guesses, with_guesses_that_hold
from qnjax.files.models.names import spell_names
from qnjax.model.network import Network, build
from qnjax.model.schema import TraceFile
from qnjax.model.structure import Trace
from qnjax.model.units import convert_document


def load(path: str | PathLike[str]) -> Network:
    """Read a model.

    Args:
        path: A TOML, JSON or YAML file, an .xlsx workbook, a folder of CSV files, or a JMT model.

    Returns:
        The network.

    Raises:
        InputError: If the file cannot be read or the model is wrong. The message names the file and the place.

    Examples:
        >>> qnjax.save(qnjax.line([0.6, 0.8]), "line.toml")
        >>> float(qnjax.load("line.toml")["stations.s2.service.mean"])
        0.8
    """
    return _read_model(path)[1]


def from_dict(document: Mapping[str, Any], *, folder: str | PathLike[str] = ".") -> Network:
    """Build a model from a mapping in the form of a model file.

    Args:
        document: The keys of a model file, such as `stations` and `classes`.
        folder: Where the traces that it names are found.

    Returns:
        The network.

    Raises:
        InputError: If a key or value is wrong. The message names the place.

    Examples:
        >>> stations = {"saw": {"service": {"mean": 0.8}}}
        >>> classes = {"jobs": {"arrival": {"rate": 1.0}, "route": ["saw"]}}
        >>> list(qnjax.from_dict({"stations": stations, "classes": classes}).stations)
        ['saw']
    """

    def read_trace(spec: TraceFile, time_unit: str | None) -> Trace:
        from qnjax.files.records.traces import read_stream  # needs pandas, which most models do not

        return read_stream(Path(folder, spec.file).resolve(), spec, time_unit)

    return build(convert_document(document), read_trace)


def save(network: Network, path: str | PathLike[str]) -> None:
    """Write a model.

    Args:
        network: The model.
        path: Where to write it. The name chooses among the formats that `load` reads.

    Raises:
        InputError: If the network is not valid, the format is unknown or the file cannot be written.

    Examples:
        >>> qnjax.save(qnjax.line([0.6, 0.8], names=["saw", "drill"]), "shop.json")
        >>> list(qnjax.load("shop.json").stations)
        ['saw', 'drill']
    """
    if not isinstance(network, Network):
        raise InputError("save takes the network first, and then the path")
    write_model_document(network.rebuilt().to_dict(), path)


def convert(source: str | PathLike[str], target: str | PathLike[str]) -> None:
    """Write a sound model file in another format. Unlike `load` and `save`, this keeps each value as it was given."""
    write_model_document(_portable(_read_model(source)[0]), target, source=source)


def check_model_path(path: str | PathLike[str], source: str | PathLike[str]) -> None:
    """Refuse, before any work, a name for a model that cannot be written or that would destroy the input `source`."""
    target = Path(path)
    if target.exists() and Path(source).exists() and target.samefile(source):
        raise InputError("this is the input; write to another name", file=path)
    _check_name(target)
    check_writable(target / "stations.csv" if target.is_dir() else target)
    if _is_tables(target) and target.exists():
        from qnjax.files.models.columns import TABLE_FORMS  # these need pandas and openpyxl
        from qnjax.files.models.sources import check_own_tables_kept
        from qnjax.files.tables.xlsx_writer import check_sheets_kept

        check_sheets_kept(path, TABLE_FORMS)
        check_own_tables_kept(target)


def _check_name(path: str | PathLike[str], jmt_suffixes: Sequence[str] = ()) -> None:
    if not (_is_tables(path) or Path(path).suffix.lower() in documents.SUFFIXES):
        forms = f"{', '.join(documents.SUFFIXES)} or .xlsx, or is a folder of CSV files"
        forms += f", or is a JMT model ({', '.join(jmt_suffixes)})" if jmt_suffixes else ""
        raise InputError(f"cannot tell the format from the name; a model ends in {forms}", file=path)


def _read_model(path: str | PathLike[str]) -> tuple[dict[str, Any], Network]:
    """A model file as a document, and as a network. Errors get its name, and the row."""

    def read_tables(guesses: Guesses) -> tuple[dict[str, Any], Network]:
        from qnjax.files.models.table_reader import model_tables  # needs pandas and openpyxl

        with in_file(path), model_tables(path, guesses) as document:
            return document, from_dict(document, folder=_folder(path))

    with in_file(path):
        if not os.path.exists(path):
            raise InputError("no such file" if Path(path).suffix else "no such file or folder")
        if Path(path).suffix.lower() in jmt.SUFFIXES:
            from qnjax.files.jmt.reading import read_jmt

            document = read_jmt(path)
        else:
            _check_name(path, jmt.SUFFIXES)
            if _is_tables(path):
                return with_guesses_that_hold(read_tables)
            document = documents.read_document(path)
            spell_names(document)
        return document, from_dict(document, folder=_folder(path))


def _portable(value: Any) -> Any:
    """`value` without what some format lacks: TOML has no null, and JSON no infinity."""
    if isinstance(value, dict):
        return {key: _portable(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_portable(item) for item in value]
    return "inf" if value == math.inf else str(value) if isinstance(value, datetime.time) else value


def write_model_document(
    document: dict[str, Any], path: str | PathLike[str], *, source: str | PathLike[str] | None = None
) -> None:
    """Write a valid document. Its traces, named relative to the model file `source`, are renamed relative to `path`."""
    _check_name(path)
    document = copy.deepcopy(document)
    for arrival in _traced_arrivals(document):
        spec = arrival["trace"]
        trace = Path(_folder(source) if source else ".", spec if isinstance(spec, str) else spec["file"]).resolve()
        with contextlib.suppress(ValueError):  # on another drive, there is no relative name
            trace = Path(os.path.relpath(trace, _folder(path).resolve()))
        arrival["trace"] = trace.as_posix() if isinstance(spec, str) else spec | {"file": trace.as_posix()}
    if _is_tables(path):
        from qnjax.files.models.table_writer import write_model_tables

        write_model_tables(document, path)
    else:
        documents.write_document(document, path)


def _is_folder(path: str | PathLike[str]) -> bool:
    return Path(path).is_dir() or not (Path(path).suffix or Path(path).exists())


def _is_tables(path: str | PathLike[str]) -> bool:
    return _is_folder(path) or Path(path).suffix.lower() == ".xlsx"


def _folder(path: str | PathLike[str]) -> Path:
    """Where the files that a model names are looked for."""
    return Path(path) if _is_folder(path) else Path(path).parent


def _traced_arrivals(document: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for job in document["classes"].values():
        for arrival in (job.get("arrival") or {}, *(job.get("arrivals") or {}).values()):
            if arrival.get("trace"):
                yield arrival
