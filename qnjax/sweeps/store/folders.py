"""Result folders: a sweep's table as Parquet parts, written as they are computed and resumed after any failure."""

import dataclasses
import functools
import os
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import filelock
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from qnjax import __version__
from qnjax.atomic import replacing
from qnjax.errors import InputError, QnjaxWarning, in_file, suggest
from qnjax.methods.base import Method
from qnjax.model.network import Network
from qnjax.sweeps.job import STATUS, Job, make_job
from qnjax.sweeps.memory import total_memory
from qnjax.sweeps.run.devices import Devices
from qnjax.sweeps.run.scheduling import Progress, Workers
from qnjax.sweeps.run.tasks import Task
from qnjax.sweeps.spaces.decoders import ORDERS
from qnjax.sweeps.spaces.space import Space, as_first_drawn
from qnjax.sweeps.store import manifests, revisions
from qnjax.sweeps.store.manifests import Manifest
from qnjax.sweeps.store.parts import DESIGN, Part, make_part, survey

MAX_PARTS = 1_000_000
_PART_BYTES = 2**26
_LOCK = ".lock"
_HIDDEN_RULE = "a rule of the method calls back into Python, so nothing shows that it is the one that began this folder"


def sweep_to_folder(
    folder: str | PathLike[str],
    network: Network,
    designs: Space | pd.DataFrame,
    metrics: str | Sequence[str] | None = None,
    method: str | Method | None = None,
    *,
    where: str | Sequence[str] | None = None,
    dtype: Any = "float64",
    devices: Devices = None,
    client: Any = None,
    progress: Progress = True,
) -> int:
    """Stream the table of `qnjax.sweep` to a folder, in flat memory.

    The same call again evaluates only the parts that are missing or damaged. `read_sweep` or `pandas.read_parquet`
    opens the result.

    Args:
        folder: A new or empty folder, or one that this same sweep began.
        network: The model. Whatever the designs do not vary is as it is here.
        designs: A space, or a DataFrame with a column for each path.
        metrics: Paths, as for `qnjax.sweep`.
        method: A method's name or a `Method`; by default "spectral".
        where: Conditions that a design must all meet, such as "network.cost <= 20".
        dtype: "float64" or "float32", whatever JAX's setting.
        devices: A count, "all" or a list of JAX devices. The default is JAX's default device.
        client: A Dask client, or the address of a scheduler, to spread the work over a cluster.
        progress: Whether long runs show progress on standard error, or a function of (designs done, designs in all).

    Returns:
        How many designs this call evaluated.

    Raises:
        InputError: As for `qnjax.sweep`; or if the disk is too small, or the folder holds anything else, was begun
            by formulas that gave other numbers, or is being written by another run. Such a folder is left as it is.

    Examples:
        >>> network, loads = qnjax.line([0.6, 0.8]), qnjax.grid({"load": [0.5, 0.7]})
        >>> qnjax.sweep_to_folder("results", network, loads, method="qna")
        2
        >>> qnjax.sweep_to_folder("results", network, loads, method="qna")  # nothing is left to do
        0
    """
    folder, job = Path(folder), make_job(network, designs, metrics, method, dtype, where)
    job = _as_begun(folder, dataclasses.replace(job, identity=revisions.identity(job)))
    study = manifests.describe(job)
    begun = _own_manifest(folder, study)
    workers = Workers(job, devices, client, progress)
    fresh = manifests.new_manifest(study, job.space.size, _designs_per_part(workers))
    if begun is None:
        _check_room(folder, job, fresh, job.space.size)
    with _locked(folder):
        manifest = _own_manifest(folder, study) or fresh
        sound, damaged = survey(folder, manifest.fingerprint)
        missing = [number for number in range(manifest.parts) if number not in sound]
        left = sum(len(manifest.rows(number)) for number in missing)
        if sound and (manifest.qnjax, manifest.revision) != (__version__, fresh.revision):
            _check_same_numbers(folder, workers, manifest, sound, complete=not missing)
        if damaged:
            names = ", ".join(path.name for path in damaged[:3]) + ", ..." * (len(damaged) > 3)
            warnings.warn(f"{folder}: replacing what is damaged: {names}", QnjaxWarning, stacklevel=2)
        for path in (*damaged, *folder.glob(".qnjax-*")):
            path.unlink()
        if missing:
            _check_room(folder, job, manifest, left)
            manifest = manifest.model_copy(update={"complete": False, "revision": fresh.revision})
            manifests.write_manifest(folder, manifest)
            with workers.running((_task(manifest, number) for number in missing), left) as parts:
                for part in parts:
                    _write(folder, part)
        if missing or not manifest.complete:
            manifests.write_manifest(folder, manifest.model_copy(update={"complete": True}))
    return left


def read_sweep(folder: str | PathLike[str], columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Read the table in a result folder, once every part has been found whole.

    Args:
        folder: As written by `sweep_to_folder` or `qnjax sweep --out`.
        columns: Read only these. By default, all.

    Returns:
        The table that `qnjax.sweep` would have given.

    Raises:
        InputError: If the folder is not a sweep's, a part is missing or damaged, a column is unknown, or the table
            would not fit in memory.

    Examples:
        >>> _ = qnjax.sweep_to_folder("loads", qnjax.line([0.6, 0.8]), qnjax.grid({"load": [0.5, 0.7]}), method="qna")
        >>> qnjax.read_sweep("loads", ["load", "status"]).values.tolist()
        [[0.5, 'ok'], [0.7, 'ok']]
    """
    folder = Path(folder)
    with in_file(folder):
        if (manifest := manifests.read_manifest(folder)) is None:
            raise InputError(f"this is not the folder of a sweep: it has no {manifests.NAME}")
        sound, _ = survey(folder, manifest.fingerprint)
        if lacking := sum(number not in sound for number in range(manifest.parts)):
            raise InputError(f"{lacking:,} of {manifest.parts:,} parts are missing or damaged; run the sweep again")
        files = [sound[number] for number in range(manifest.parts)]
        known = pq.read_schema(files[0]).names
        wanted = known if columns is None else [columns] if isinstance(columns, str) else list(columns)
        for name in wanted:
            if name not in known:
                raise InputError("the table has no such column" + suggest(name, known), name)
        wanted = list(dict.fromkeys([name for name in known if name == DESIGN] + wanted))
        if (needed := 16 * len(wanted) * sum(pq.read_metadata(file).num_rows for file in files)) > total_memory():
            raise InputError(f"reading it needs {needed / 2**30:,.1f} GiB; ask for fewer columns, or read it by parts")
    table = pa.concat_tables(pq.ParquetFile(file).read().select(wanted) for file in files)
    frame = table.to_pandas()
    if "status" in frame:
        frame["status"] = frame["status"].astype(STATUS)
    for path in ORDERS:
        if path in frame and pa.types.is_list(table.schema.field(path).type):
            frame[path] = frame[path].map(tuple)
    return frame.set_index(DESIGN).rename_axis(None) if DESIGN in frame else frame


def _as_begun(folder: Path, job: Job) -> Job:
    """The job, with the designs of qnjax 0.1.0 if that began this folder on Sobol samples that were zipped."""
    if (space := as_first_drawn(job.space)) is not job.space and (manifest := manifests.read_manifest(folder)):
        earlier = dataclasses.replace(job, space=space)
        if manifests.describe(earlier)["space"] == manifest.study.get("space"):
            why = "its zipped Sobol samples move in step, as they did when it was begun"
            warnings.warn(f"{folder}: {why}; a new folder gets independent ones", QnjaxWarning, stacklevel=3)
            return earlier
    return job


def _own_manifest(folder: Path, study: dict[str, Any]) -> Manifest | None:
    """The manifest that this study left here, or None if the folder is free. Changes nothing."""
    with in_file(folder), _writing():
        if (manifest := manifests.read_manifest(folder)) is not None:
            stored = {"rules": study.get("rules")} | manifest.study  # without them, the numbers are compared
            if different := [key for key in study if study[key] != stored.get(key) and key != "revision"]:
                why = f"it holds a different sweep (not the same {', '.join(different)})"
                if different == ["rules"]:
                    hidden = study["rules"].startswith(revisions.UNKNOWN)
                    why = _HIDDEN_RULE if hidden else f"{why}: a rule, qnjax or JAX has changed"
                raise InputError(f"{why}; choose another folder, or delete this one")
        elif folder.is_dir():
            if any(not name.startswith(".") for name in os.listdir(folder)):
                raise InputError("it holds files that are not a sweep's; choose a new or empty folder")
        elif os.path.lexists(folder):
            raise InputError("this is a file; name a folder, or a file that ends in .csv, .parquet or .xlsx")
    return manifest


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write there: {error.strerror or error}") from None


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The operating system holds the lock, so it goes when its process does, however that ends."""
    lock = filelock.FileLock(folder / _LOCK, blocking=False)
    with in_file(folder), _writing():
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError("another run is writing to this folder") from None
    try:
        with _writing():
            yield
    finally:
        lock.release()


def _designs_per_part(workers: Workers) -> int:
    """A span, halved while its table is too large, and doubled while there would be too many."""
    job, size = workers.job, workers.span
    row = 8 * (len(job.space.paths) + len(job.metrics)) + 4 * job.names_in_orders
    while size * row > _PART_BYTES and size > workers.runner.engine.chunk and size % 2 == 0:
        size //= 2
    while job.space.size > size * MAX_PARTS and 2 * size * row <= 4 * _PART_BYTES:
        size *= 2
    return size


def _check_room(folder: Path, job: Job, manifest: Manifest, designs: int) -> None:
    with in_file(folder), _writing():
        free = shutil.disk_usage(next(path for path in (folder, *folder.absolute().parents) if path.exists())).free
        if not job.conditions and (needed := designs * len(job.metrics) * job.dtype.itemsize) > free:
            sizes = f"at least {needed / 2**30:,.2f} GiB, and the disk has {free / 2**30:,.2f} free"
            raise InputError(f"{designs:,} designs need {sizes}; make room, or keep only the best or a filter")
        if manifest.parts > MAX_PARTS:
            raise InputError(f"a folder holds at most {MAX_PARTS:,} parts, and this sweep needs {manifest.parts:,}")


def _task(manifest: Manifest, number: int) -> Task[Part]:
    rows = manifest.rows(number)
    return rows, functools.partial(make_part, manifest.fingerprint, number, rows)


def _write(folder: Path, part: Part) -> None:
    try:
        with replacing(folder / part.name) as temporary:
            temporary.write_bytes(part.content)
    except InputError as error:
        raise InputError(
            f"{error.cause}; the finished parts are kept, and the same sweep resumes", file=folder
        ) from None


def _check_same_numbers(
    folder: Path, workers: Workers, manifest: Manifest, sound: dict[int, Path], complete: bool
) -> None:
    """Go on with the folder of another revision only if this one gives the numbers that it holds."""
    if revisions.same_numbers(workers.runner, {manifest.rows(number): path for number, path in sound.items()}):
        return
    method = workers.job.method
    why = f"another revision of {method.name} (qnjax {manifest.qnjax}) wrote it, and this one gives other numbers"
    if not complete or revisions.is_custom(method):
        raise InputError(f"{why}; finish it with that one, or choose another folder", file=folder)
    warnings.warn(f"{folder}: {why}; it is complete, and stays as it is", QnjaxWarning, stacklevel=3)
