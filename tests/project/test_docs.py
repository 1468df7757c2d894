"""The examples in the README and the manual run as they are written."""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest

from lpbounds.cli.main import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = re.findall(
    r"(?:^|&& )lpbounds ((?:var|prob|tvar|compare) .*)", PAGES[0].read_text(), re.M
)


@pytest.fixture(autouse=True)
def as_in_a_clone(tmp_path, monkeypatch):
    (tmp_path / "notebooks").mkdir()
    shutil.copy(ROOT / "notebooks" / "losses.csv", tmp_path / "notebooks")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [p for p in PAGES if ">>>" in p.read_text()], ids=lambda p: p.name)
def test_python_examples(page):
    failed, tried = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert tried and not failed


@pytest.mark.parametrize("command", COMMANDS)
def test_commands(command, capsys):
    assert main(shlex.split(command)) == 0
    printed = capsys.readouterr()
    assert printed.out and "lpbounds:" not in printed.err
    if "losses.csv" in command:
        # The ends of a bracket move with the searches. These figures do not.
        between = printed.out.splitlines()[4].split("  ")
        assert all(x.strip() in PAGES[0].read_text() for x in between if " to " not in x)


def test_links():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"]\(([^)#:]+\.\w+)[)#]", page.read_text())
    ]
    assert len(COMMANDS) >= 5 and links
    assert [link for page, link in links if not (page.parent / link).exists()] == []
