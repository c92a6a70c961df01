"""TOML, JSON and YAML files as plain documents."""

import json
import re
import tomllib
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w
import yaml

from qnjax.atomic import replacing
from qnjax.errors import InputError
from qnjax.files.text import read_text

SUFFIXES = (".toml", ".json", ".yaml", ".yml")


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {key!r} is given twice in one table")
        table[key] = value
    return table


class _Loader(yaml.SafeLoader):
    """YAML without version 1.1's surprises: `no` and `on` are text, 1e-3 is a number, 010 is ten, keys are text."""

    yaml_implicit_resolvers: Any = {}  # noqa: RUF012

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        try:
            _unique((str(key.value), None) for key, _ in node.value)
        except InputError as error:
            raise InputError(error.cause, f"line {node.start_mark.line + 1}") from None
        self.flatten_mapping(node)
        return {str(key.value): self.construct_object(value, deep) for key, value in node.value}


for _tag, _pattern in {
    "null": r"~|null|",
    "bool": r"true|false|True|False",
    "int": r"[-+]?\d+",
    "float": r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|\.inf)|\.nan",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^(?:{_pattern})$"), None)
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value))


class _Dumper(yaml.SafeDumper):
    """Also quotes the text that `_Loader` would take for a number."""


_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"), None)


def _suffix(path: Path) -> str:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot tell the format from the name; use one of {', '.join(SUFFIXES)}", file=path)
    return path.suffix.lower()


def read_document(path: str | PathLike[str]) -> dict[str, Any]:
    """The table at the top of a TOML, JSON or YAML file."""
    text, suffix = read_text(path), _suffix(Path(path))
    try:
        if suffix == ".toml":
            document = tomllib.loads(text)
        else:
            document = json.loads(text, object_pairs_hook=_unique) if suffix == ".json" else yaml.load(text, _Loader)
    except InputError as error:
        raise InputError(error.cause, error.place, path) from None
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", f"line {error.lineno}, column {error.colno}", path) from None
    except yaml.MarkedYAMLError as error:
        place = f"line {error.problem_mark.line + 1}" if error.problem_mark else None
        raise InputError(f"not valid YAML: {error.problem}", place, path) from None
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        raise InputError(f"not valid {suffix[1:].upper()}: {error}", file=path) from None
    if not isinstance(document, dict) or not document:
        raise InputError(
            "the file should hold a table of keys and values, but is empty or holds something else", file=path
        )
    return document


def write_document(document: dict[str, Any], path: str | PathLike[str]) -> None:
    """Write a document in the format that the file's name gives, atomically."""
    suffix = _suffix(Path(path))
    if suffix == ".toml":
        text = _toml(document)
    elif suffix == ".json":
        text = json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n"
    else:
        text = yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None)
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _toml(document: dict[str, Any]) -> str:
    """TOML as a person would lay it out: a header for each entry of a top table, and inline tables below that."""

    def key(name: str) -> str:
        return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")

    def inline(value: Any) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key(k)} = {inline(v)}" for k, v in value.items()) + " }" if value else "{}"
        if isinstance(value, list):
            return "[" + ", ".join(map(inline, value)) + "]"
        return tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")

    def entry(name: str, value: Any) -> str:
        if isinstance(value, list) and any(isinstance(item, dict) for item in value):
            return f"{key(name)} = [\n" + "".join(f"  {inline(item)},\n" for item in value) + "]\n"
        return f"{key(name)} = {inline(value)}\n"

    top, sections = "", ""
    for name, value in document.items():
        if isinstance(value, dict) and value and all(isinstance(part, dict) for part in value.values()):
            for title, part in value.items():
                sections += f"\n[{key(name)}.{key(title)}]\n" + "".join(entry(*pair) for pair in part.items())
        else:
            top += entry(name, value)
    return (top + sections).lstrip("\n")
