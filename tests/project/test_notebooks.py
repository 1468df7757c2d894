"""Every notebook runs from the top, without a warning, and is stored with its output."""

import os
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_notebook(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    stored = outputs(notebook)
    shutil.copy(ROOT / "notebooks" / "losses.csv", tmp_path)
    client = NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}})
    client.execute(env=os.environ | {"PYTHONPATH": str(ROOT)})
    for found in (stored, outputs(notebook)):
        assert any("image/png" in output.get("data", {}) for output in found)
        assert not [o.text for o in found if "Warning" in o.get("text", "")]
