"""The manifest of a result folder, which says whose results it holds."""

import dataclasses
import hashlib
import json
import types
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from qnjax import __version__
from qnjax.atomic import replacing
from qnjax.errors import InputError, in_file
from qnjax.model.validation import Count, Index, validate
from qnjax.sweeps.job import Job
from qnjax.sweeps.spaces.decoders import Factor, Listed, Orders, Sampled
from qnjax.sweeps.store.revisions import revision

NAME = "_manifest.json"
"""Parquet readers pass over names that start with an underscore or a dot."""
FORMAT = 1


class Manifest(BaseModel):
    """Keys that a later release adds without changing the format are kept."""

    model_config = ConfigDict(extra="allow", frozen=True)

    format: Count
    qnjax: str
    complete: bool
    designs: Index
    designs_per_part: Count
    fingerprint: str
    study: dict[str, Any]
    revision: str | None = None
    """Of the formulas that last wrote a part. Those in `study` began the folder, and gave the same numbers."""

    @property
    def parts(self) -> int:
        return max(-(-self.designs // self.designs_per_part), 1)

    def rows(self, number: int) -> range:
        return range(self.designs)[number * self.designs_per_part : (number + 1) * self.designs_per_part]


def new_manifest(study: dict[str, Any], designs: int, designs_per_part: int) -> Manifest:
    return Manifest(
        format=FORMAT,
        qnjax=__version__,
        complete=False,
        designs=designs,
        designs_per_part=designs_per_part,
        fingerprint=_digest(json.dumps([study, designs_per_part], sort_keys=True).encode()),
        study=study,
        revision=study.get("revision"),
    )


def read_manifest(folder: Path) -> Manifest | None:
    """The folder's manifest, if it has one."""
    with in_file(folder / NAME):
        try:
            document = json.loads((folder / NAME).read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror}") from None
        except (ValueError, RecursionError):
            raise InputError("the manifest is damaged, so nothing says whose results these are") from None
        if isinstance(document, dict) and isinstance(document.get("format"), int) and document["format"] > FORMAT:
            raise InputError(f"format {document['format']} needs a newer qnjax; this one reads up to {FORMAT}")
        manifest = validate(Manifest, document)
        if new_manifest(manifest.study, 0, manifest.designs_per_part).fingerprint != manifest.fingerprint:
            raise InputError("the manifest is damaged or was edited: it does not match its fingerprint")
        if manifest.designs != manifest.study.get("space", {}).get("designs"):
            raise InputError("the manifest is damaged or was edited: its counts of designs differ")
        return manifest


def write_manifest(folder: Path, manifest: Manifest) -> None:
    with replacing(folder / NAME) as temporary:
        temporary.write_text(json.dumps(manifest.model_dump(), indent=1) + "\n")


def describe(job: Job) -> dict[str, Any]:
    """All that decides a job's table, in JSON's types. Devices and workers do not."""
    space, method = job.space, job.method
    traces = {s.trace.file: _digest(s.trace.gaps) for s in job.network.structure.streams if s.trace}
    # Leaving out the defaults lets a later release add options without disowning older folders.
    changed = [field.name for field in dataclasses.fields(method) if getattr(method, field.name) != field.default]
    study = {
        "model": job.network.to_dict(),
        "traces": traces,
        "space": {
            "designs": space.size,
            "factors": [
                _factor(f) | {"stride": stride} for f, stride in zip(space.factors, space.strides, strict=True)
            ],
        },
        "metrics": list(job.metrics),
        "filters": [str(condition) for condition in job.conditions],
        "method": {"name": method.name, "options": {name: getattr(method, name) for name in changed}},
        "precision": job.dtype.name,
        "revision": revision(),
    } | ({"rules": job.identity} if job.identity else {})
    return json.loads(json.dumps(study, default=_option), parse_constant=str)


def _factor(factor: Factor) -> dict[str, Any]:
    if isinstance(factor, Listed):
        kind, content = "listed", [factor.data[path] for path in factor.paths]
    elif isinstance(factor, Sampled):
        kind = "random" if factor.directions is None else "sobol"
        content = [factor.low, factor.width, factor.levels, factor.seed, factor.directions]
    else:
        assert isinstance(factor, Orders)
        kind, content = "orders", [factor.key]
    return {"kind": kind, "paths": factor.paths, "size": factor.size, "digest": _digest(*content)}


def _digest(*items: Any) -> str:
    digest = hashlib.sha256()
    for item in items:
        if isinstance(item, np.ndarray) and item.dtype != object:
            digest.update(b"f" if item.dtype.kind == "f" else b"i")
            digest.update(np.ascontiguousarray(item, "<f8").data)
        elif item is not None:
            digest.update(item if isinstance(item, bytes) else json.dumps(item.tolist(), default=str).encode())
    return digest.hexdigest()[:32]


def _option(value: Any) -> Any:
    """A label for a rule, as format 1 has always had it. It is `Job.identity` that tells two rules apart."""
    if not isinstance(value, types.FunctionType):
        return value.tolist() if hasattr(value, "tolist") else repr(value).partition(" at 0x")[0]
    code, cells = value.__code__, [cell.cell_contents for cell in value.__closure__ or ()]
    plain = [x for x in (*code.co_consts, *cells, *(value.__defaults__ or ())) if isinstance(x, int | float | str)]
    return f"{value.__qualname__} {_digest(code.co_code, repr((code.co_names, plain)).encode())}"
