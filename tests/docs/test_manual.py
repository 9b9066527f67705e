"""The manual's commands run, and its links lead somewhere."""

import re
import shlex

import pytest

from ezsegway_cli.main import build_parser, main
from tests.support.manual import ROOT, blocks

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = [
    line.strip()
    for page in PAGES
    for line in re.findall(
        r"^(?: {4})?(?:sudo )?(?:\S*/)?(ezsegway [a-z].*)$", page.read_text(), re.M
    )
]


@pytest.mark.parametrize("line", COMMANDS)
def test_each_command_parses_and_runs_if_it_needs_only_an_example(line, tmp_path, monkeypatch):
    words = shlex.split(line, comments=True)[1:]
    assert build_parser().parse_args(words).run
    if words[0] in ("plan", "simulate") and words[1].startswith("examples/"):
        monkeypatch.chdir(tmp_path)
        assert main([words[0], str(ROOT / words[1]), *words[2:]]) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)$", path.read_text(), re.M) if anchor else ()
        anchors = {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}
        assert not anchor or anchor in anchors, f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_it_names_exist(page):
    packages = "ezsegway_core|ezsegway_cli|ryu_apps|local_agent|topo|tests|benchmarks"
    named = re.findall(rf"`((?:{packages})/[\w/.]*)`", page.read_text())
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_python_example(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(blocks("docs/architecture.md", "python")[0], {})
    assert "NotInLoop" in capsys.readouterr().out
