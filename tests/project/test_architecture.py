"""docs/architecture.md describes the code as it is."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "lpbounds"
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


def missing_paths(page):
    spans = re.findall(r"`([\w./-]+)`", page)
    paths = [span for span in spans if "/" in span or span.endswith(".py")]
    assert paths
    return [path for path in paths if not ((PACKAGE / path).exists() or (ROOT / path).exists())]


def trusted_files():
    """Those that the page's own command counts."""
    arguments = re.search(r"&& find (.*?) -name", PAGE, re.S)[1].replace("\\", " ")
    for word in arguments.split():
        braces = re.fullmatch(r"(.*)\{(.*)\}(.*)", word)
        names = [braces[1] + x + braces[3] for x in braces[2].split(",")] if braces else [word]
        for path in (PACKAGE / name for name in names):
            yield from path.rglob("*.py") if path.is_dir() else [path]


def test_every_path_exists():
    assert missing_paths(PAGE) == []


def test_a_path_that_is_gone_is_noticed():
    assert missing_paths("`bounds.py`, `solve/gone.py` and `gone/`") == ["solve/gone.py", "gone/"]


def test_the_size_of_the_trusted_part():
    stated = int(re.search(r"about\s+([\d,]+)\s+lines", PAGE)[1].replace(",", ""))
    counted = sum(len(path.read_bytes().splitlines()) for path in trusted_files())
    assert abs(stated - counted) <= 0.1 * counted
