"""Describing the public surface as plain data: names, arguments, members, flags and the keys of JSON output.

`0.1.0.json` is what this script printed with that release on the path. Never write it again; a new release adds a
file of its own, with `python tests/released/surface.py > tests/released/VERSION.json`.
"""

import ast
import contextlib
import inspect
import io
import json
import pkgutil
import random
import re
import tempfile
from pathlib import Path

import typer

import qnjax
from qnjax import cli

DOCUMENTED = {
    "qnjax.linalg.rows": ["stored", "take", "put", "add_by"],
    "qnjax.linalg.solvers": ["solve", "choose"],
    "qnjax.methods.base": ["Solution"],
    "qnjax.model.flows": ["Flows"],
    "qnjax.traffic.indices": ["window_dispersion", "interval_dispersion", "IntervalDispersion"],
    "qnjax.traffic.replay": ["replay", "Replay"],
}
RUNS = {
    "evaluate": "line.toml --method qna",
    "sweep": "study.toml",
    "simulate": "line.toml --precision 0.2",
    "compare": "line.toml --method qna --precision 0.2",
    "sensitivity": "line.toml --method qna",
    "optimize": "line.toml --method qna --vary speed --budget 3",
    "order": "line.toml --method qna",
    "traffic": "log.csv --time start",
    "fit": "log.csv --method qna",
}


def public_names():
    whole = [f"qnjax.formulas.{module.name}" for module in pkgutil.iter_modules(qnjax.formulas.__path__)]
    names = {"qnjax": qnjax.__all__, "qnjax.plots": qnjax.plots.__all__} | DOCUMENTED
    names |= {module: _defined(module) for module in [*whole, "qnjax.methods.rules"]}
    return [f"{module}:{name}" for module, listed in names.items() for name in listed if not name.startswith("_")]


def _defined(module):
    for node in ast.parse(inspect.getsource(pkgutil.resolve_name(module))).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            yield from (n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))


def arguments(function):
    """[name, kind, default] for each argument, with None for no default; or None if there is no signature."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else getattr(p.default, "__name__", repr(p.default))]
        for p in parameters
    ]


def describe(name):
    """The arguments of a name and, for a class, of each of its members."""
    found = pkgutil.resolve_name(name)
    if not inspect.isclass(found):
        return {"": arguments(found) if inspect.isfunction(inspect.unwrap(found)) else None}
    members = {"": None if issubclass(found, int) else arguments(found)}
    for base in reversed(found.__mro__):
        if base.__module__.startswith("qnjax"):
            source = inspect.getsource(base)
            assigned = re.findall(r"self\.(\w+)", "".join(re.findall(r"^ +(self\.[\w., ]+) = ", source, re.M)))
            for member in [*inspect.get_annotations(base), *assigned, *vars(base)]:
                if not member.startswith("_") or member in ("__len__", "__mul__", "__getitem__", "__call__"):
                    value = getattr(found, member, None)
                    members[member] = arguments(value) if inspect.isroutine(value) else None
    return members


def commands():
    """For each command, the [takes no value, repeats, required, default] of each flag, and of each place from 0."""
    group, found = typer.main.get_command(cli.app), {}
    for name, command in {"": group, **group.commands}.items():
        places = [p for p in command.params if p.param_type_name == "argument"]
        found[name] = {
            flag: [getattr(p, "is_flag", False), p.multiple, p.required, str(getattr(p.default, "value", p.default))]
            for p in command.params
            for flag in ([str(places.index(p))] if p in places else [*p.opts, *p.secondary_opts])
        }
    return found


def json_keys(command):
    """The path of every key that a command prints with `--format json`."""
    out, rng = io.StringIO(), random.Random(0)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(out):
        qnjax.save(qnjax.line([0.6, 0.8]), "line.toml")
        Path("study.toml").write_text('model = "line.toml"\nmethod = "qna"\ngrid.load = [0.5, 0.7]')
        starts = [2 * k + rng.random() for k in range(300)]
        rows = [f"{k},desk,{start},{start + rng.random()}" for k, start in enumerate(starts)]
        Path("log.csv").write_text("\n".join(["case,station,start,end", *rows]))
        with contextlib.suppress(SystemExit):
            cli.main([command, *RUNS[command].split(), "--format", "json"])
    return sorted(set(_keys(json.loads(out.getvalue()), "")))


def _keys(value, path):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}/{key}"
            yield from _keys(item, f"{path}/{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _keys(item, f"{path}[]")


if __name__ == "__main__":
    parts = {
        "names": {name: describe(name) for name in public_names()},
        "commands": commands(),
        "json": {command: json_keys(command) for command in RUNS},
    }
    lines = {part: ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in d.items()) for part, d in parts.items()}
    print("{" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in lines.items()) + "}")
