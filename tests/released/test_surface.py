"""A program written against a release keeps working: its surface may grow, and nothing in it may go or change."""

import json
from pathlib import Path

import pytest
from released import surface

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))}


def entries(part):
    return [
        pytest.param(name, old, id=f"{version}-{name}")
        for version, release in RELEASES.items()
        for name, old in release[part].items()
    ]


def breaks(old, new):
    """The arguments through which a call that fitted `old` would fail or mean something else under `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    broken = []
    for place, (name, kind, default) in enumerate(old):
        new_place, new_kind, new_default = now.pop(name, (None, None, None))
        kept = new_kind == kind or (new_kind == "POSITIONAL_OR_KEYWORD" and not kind.startswith("VAR"))
        if not kept or ("POSITIONAL" in kind and new_place != place) or default not in (None, new_default):
            broken.append(name)
    return broken + [name for name, (_, kind, default) in now.items() if default is None and not kind.startswith("VAR")]


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, c=2, *, k=0, more=3: 0, []),
        (lambda a=0, b=1, k=0: 0, []),
        (lambda a, *, k=0: 0, ["b"]),
        (lambda a, c=2, b=1, *, k=0: 0, ["b"]),
        (lambda a, *, b=1, k=0: 0, ["b"]),
        (lambda a, b=2, *, k: 0, ["b", "k"]),
        (lambda a, b=1, *, k=0, more: 0, ["more"]),
    ],
)
def test_additions_pass_and_breaks_are_found(new, broken):
    assert breaks(surface.arguments(lambda a, b=1, *, k=0: 0), surface.arguments(new)) == broken


@pytest.mark.parametrize(("name", "old"), entries("names"))
def test_names_keep_their_arguments_and_members(name, old):
    new = surface.describe(name)
    assert not old.keys() - new.keys()
    for member, arguments in old.items():
        if arguments is not None:
            assert not breaks(arguments, new[member]), member


@pytest.mark.parametrize("version", RELEASES)
def test_exported_names_stay_exported(version):
    exported = {name for name in RELEASES[version]["names"] if name.startswith(("qnjax:", "qnjax.plots:"))}
    assert exported and exported <= set(surface.public_names())


@pytest.mark.parametrize(("command", "old"), entries("commands"))
def test_commands_keep_their_flags(command, old):
    new = surface.commands()[command]
    for flag, (bare, repeats, required, default) in old.items():
        assert new[flag][0] == bare and new[flag][1] >= repeats, flag
        assert required or new[flag][2:] == [False, default], flag
    assert not [flag for flag in new.keys() - old.keys() if new[flag][2]]


@pytest.mark.parametrize(("command", "old"), entries("json"))
def test_commands_keep_their_json_keys(command, old):
    assert old and not set(old) - set(surface.json_keys(command))
