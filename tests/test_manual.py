"""The manual's examples run as they are written, and its links lead somewhere. CONTRIBUTING.md has the conventions."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text("utf-8")
    for page in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
}
GUIDES = [page for page in PAGES if page.startswith("docs/guides/")]


def steps(page):
    """What a reader of the page would do, in order: ("file", name, text), ("python", code) or ("qnjax", arguments)."""
    for language, name, code in re.findall(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```', PAGES[page], re.S | re.M):
        if name:
            yield "file", name, code
        elif language == "python":
            yield "python", code
        elif language == "sh":
            for command in re.findall(r"(?:^|python -m )qnjax (.*)", code.replace("\\\n", " "), re.M):
                yield "qnjax", command


@pytest.mark.parametrize("page", [page for page in PAGES if page != "docs/architecture.md" and any(steps(page))])
def test_examples_run(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "tutorial", tmp_path, dirs_exist_ok=True)
    shutil.copytree(ROOT / "qnjax" / "examples", tmp_path / "qnjax" / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for step in steps(page):
        match step:
            case "file", name, text:
                Path(name).write_text(text, "utf-8")
            case "python", code:
                exec(compile(code, page, "exec"), names)
            case "qnjax", command:
                run = cli(*shlex.split(command, comments=True))
                assert run.code == 0, f"qnjax {command}: {run.err}"


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/guides/evaluate.md"])
def test_the_first_pages_have_commands(page):
    assert "qnjax" in [kind for kind, *_ in steps(page)]


@pytest.mark.parametrize("page", GUIDES)
def test_a_guide_opens_with_a_question_and_has_an_example(page):
    assert re.search(r"^# .+\n\n\*[^*]+\?\*\n", PAGES[page], re.M)
    assert {"python", "qnjax"} & {kind for kind, *_ in steps(page)}


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)(?:#[^)]*)?\)", PAGES[page])
    assert [target for target in targets if not ((ROOT / page).parent / target).exists()] == []
