"""The page, as text and in a browser."""

import html
import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import lpbounds as lpb
from lpbounds.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::lpbounds.InputWarning")
HOSTILE = [
    "<script>document.body.append('run')</script>",
    '"></svg></style><img src=x onerror="document.body.append(1)">',
    "W" * 400,
    "a\nb\x1b[2J\u202e\ud800",
]
BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)


@pytest.fixture(scope="module")
def hostile():
    losses = np.random.default_rng(0).lognormal(20, 1, (len(HOSTILE), 12))
    risks = dict(zip(HOSTILE, losses, strict=True))
    return lpb.report(risks, [0.6, 0.995], title=HOSTILE[0], rtol=0.05)


def test_the_command_reports_its_inputs_warnings_and_proofs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "l.csv").write_text("Year,Fire,Flood\n2001,1,40\n2002,2,30\n2003,4,20\n2004,9,5\n")
    assert main(["var", "l.csv", "--level", "0.9", "--report", "r.html", "--save", "p.lpb"]) == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    for words in ("<td>Year</td>", "beyond the data", "4 observations from 1 to 9", "observed 41"):
        assert words in page
    commands = re.findall(r"lpbounds (verify [^\s<]+)", page)
    assert len(commands) == 2 and all(main(command.split()) == 0 for command in commands)
    for target in ("l.csv", "r.pdf"):
        assert main(["var", "l.csv", "--level", "0.5", "--report", target]) == 2


def test_the_page_is_self_contained_and_names_stay_text(hostile, tmp_path):
    hostile.save(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert not re.search(r"<script|<img|<link|href=|url\(|@import|https?:|[\x1b\u202e]", page)
    assert html.escape(HOSTILE[0]) in page and page.count("<svg") == 4
    assert max(map(len, repr(hostile).splitlines())) <= 80


def test_frames_portfolios_and_facts(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    columns = {"a": [1, 5, 2, 9], "b": [7, 2, 4, 4]}
    for frame in (pd.DataFrame(columns), pl.DataFrame(columns)):
        page = lpb.report(frame, 0.5, measure="tvar")
        assert page.records()[0]["observed"] == 10.5 and "observed 10.5" in page.to_html()
    (path := tmp_path / "book.toml").write_text(
        '[[risk]]\nname = "loan"\nvalues = [0, 1]\ncount = 2\nweight = 3\n'
        '[[fact]]\nkind = "Correlation"\nrisks = ["loan 1", "loan 2"]\nhigh = 0\n'
    )
    page = lpb.report(lpb.read_portfolio(path), 0.7)
    assert "correlation of loan 1 and loan 2 lies from -1 to 0" in page.to_html()
    assert 3 in page.brackets[0] and page.brackets[0].verify()


@pytest.mark.parametrize(
    ("risks", "options", "words"),
    [
        ([stats.lomax(0.9)] * 2, {"measure": "tvar"}, "at 90% is infinite"),
        ([stats.lomax(2)] * 3, {"grid": 2}, "has no proved ceiling"),
        ([5], {}, "at least 5 and at most 5"),
        ([0, 0], {"case": "best"}, "is at least 0."),
        ([[-3, -1]] * 2, {}, "at most -2"),
        ([[0, 2], [0, 1]], {"psi": "ratio"}, "divided by the second"),
    ],
)
def test_odd_ranges_are_drawn(risks, options, words):
    page = lpb.report(risks, 0.9, **options).to_html()
    assert words in page and not re.search(r'="[^"]*\b(nan|inf)\b', page)


@pytest.mark.parametrize(
    ("risks", "levels", "options", "words"),
    [
        ([1], [], {}, "empty"),
        ([1], 99, {}, "write 0.99"),
        ([1], np.linspace(0.1, 0.9, 101), {}, "at most 100"),
        ([1], 0.9, {"measure": "es"}, "'tvar'"),
        ([[[0, 1], [1, 0]]] * 2, 0.9, {}, "scalar risks"),
    ],
)
def test_bad_input(risks, levels, options, words):
    with pytest.raises(lpb.InputError, match=words):
        lpb.report(risks, levels, **options)


def browse(path, *flags):
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    quiet += ["--disable-gpu", "--disable-quic", "--no-first-run"]
    # Chromium does not start as root with its sandbox.
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    profile = f"--user-data-dir={path.parent / 'profile'}"
    command = [BROWSER, "--headless", profile, *quiet, *as_root, *flags, path.as_uri()]
    return subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()


# A notebook has no policy against scripts. Its cell is as wide here as the text on A4.
NOTEBOOK = """<!DOCTYPE html><meta charset="utf-8"><body>
<div id="own"><h2>x</h2><p class="note">x</p><table><tr><td class="number">1</table></div>
<script>
const styles = () => [document.body, ...own.querySelectorAll("*")].map(e => {
  const s = getComputedStyle(e);
  return [s.font, s.color, s.margin, s.padding, s.border, s.textAlign].join();
}).join();
const before = styles();
</script>
<div id="cell" style="width: 178mm">@@</div>
<script>
const edge = cell.getBoundingClientRect(), inside = [...cell.querySelectorAll("div *")];
const leaves = (e, frame) => {
  const box = e.getBoundingClientRect();
  return box.width && (box.left < frame.left - 1 || box.right > frame.right + 1);
};
document.title = JSON.stringify({
  leaks: styles() != before,
  foreign: cell.querySelectorAll("script, img").length,
  cut: inside.filter(e => leaves(e, e.ownerSVGElement?.getBoundingClientRect() ?? edge)).length,
  pictures: [...cell.querySelectorAll("svg")].filter(e => e.clientHeight > 100).length,
  heading: cell.querySelector("h1").textContent,
});
</script><title></title>"""


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium on PATH")
def test_in_a_browser(hostile, tmp_path):
    (path := tmp_path / "notebook.html").write_text(
        NOTEBOOK.replace("@@", hostile._repr_html_()), encoding="utf-8"
    )
    found = json.loads(
        html.unescape(re.search("<title>(.*?)</title>", browse(path, "--dump-dom"))[1])
    )
    assert found == {"leaks": False, "foreign": 0, "cut": 0, "pictures": 4, "heading": HOSTILE[0]}

    hostile.save(tmp_path / "r.html")
    browse(tmp_path / "r.html", f"--print-to-pdf={tmp_path / 'r.pdf'}")
    pages = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", (tmp_path / "r.pdf").read_bytes())
    assert 2 <= len(pages) <= 7
    assert np.array(pages, dtype=float) == pytest.approx(
        np.tile([595, 842], (len(pages), 1)), abs=1
    )
