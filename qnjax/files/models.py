"""Loading and saving models."""

import contextlib
import copy
import os
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from qnjax.errors import InputError, in_file
from qnjax.files import documents
from qnjax.model.network import Network, build
from qnjax.model.schema import TraceFile
from qnjax.model.structure import Trace


def load(path: str | PathLike[str]) -> Network:
    """Read a model from a TOML, JSON or YAML file, an .xlsx workbook or a folder of CSV files."""
    with in_file(path):
        return from_dict(read_model_document(path), folder=_folder(path))


def from_dict(document: Mapping[str, Any], *, folder: str | PathLike[str] = ".") -> Network:
    """Build a model from a mapping in the form of a model file. The traces that it names are found from `folder`."""

    def read_trace(spec: TraceFile, time_unit: str | None) -> Trace:
        from qnjax.files.traces import read_stream  # needs pandas, which most models do not

        return read_stream(Path(folder, spec.file).resolve(), spec, time_unit)

    return build(document, read_trace)


def save(network: Network, path: str | PathLike[str]) -> None:
    """Write a model in any format that `load` reads, chosen by the name. A network that is not valid is refused."""
    if not isinstance(network, Network):
        raise InputError("save takes the network first, and then the path")
    write_model_document(network.rebuilt().to_dict(), path)


def read_model_document(path: str | PathLike[str]) -> dict[str, Any]:
    """A model file as a document, not yet validated."""
    if Path(path).is_dir() or Path(path).suffix.lower() == ".xlsx":
        from qnjax.files.workbook import read_workbook

        return read_workbook(path)
    return documents.read_document(path)


def write_model_document(
    document: dict[str, Any], path: str | PathLike[str], *, source: str | PathLike[str] | None = None
) -> None:
    """Write a valid document. Its traces, named relative to the model file `source`, are renamed relative to `path`."""
    document = copy.deepcopy(document)
    for arrival in _traced_arrivals(document):
        spec = arrival["trace"]
        trace = Path(_folder(source) if source else ".", spec if isinstance(spec, str) else spec["file"]).resolve()
        with contextlib.suppress(ValueError):  # on another drive, there is no relative name
            trace = Path(os.path.relpath(trace, _folder(path).resolve()))
        arrival["trace"] = trace.as_posix() if isinstance(spec, str) else spec | {"file": trace.as_posix()}
    if _is_folder(path) or Path(path).suffix.lower() == ".xlsx":
        from qnjax.files.workbook import write_workbook

        write_workbook(document, path)
    else:
        documents.write_document(document, path)


def _is_folder(path: str | PathLike[str]) -> bool:
    return Path(path).is_dir() or not Path(path).suffix


def _folder(path: str | PathLike[str]) -> Path:
    """Where the files that a model names are looked for."""
    return Path(path) if _is_folder(path) else Path(path).parent


def _traced_arrivals(document: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for job in document["classes"].values():
        for arrival in (job.get("arrival") or {}, *(job.get("arrivals") or {}).values()):
            if arrival.get("trace"):
                yield arrival
