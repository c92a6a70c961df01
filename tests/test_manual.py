"""The examples in the README and the tutorial run as they are written, and the manual's links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/evaluate.md"])
def test_examples_run(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "tutorial", tmp_path, dirs_exist_ok=True)
    shutil.copytree(ROOT / "qnjax" / "examples", tmp_path / "qnjax" / "examples")
    monkeypatch.chdir(tmp_path)
    names, commands = {}, 0
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(code, names)
            continue
        for command in re.findall(r"(?:^|python -m )qnjax (.*)", code.replace("\\\n", " "), re.MULTILINE):
            run, commands = cli(*shlex.split(command, comments=True)), commands + 1
            assert run.code == 0, f"qnjax {command}: {run.err}"
    assert commands


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
