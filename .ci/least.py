"""Prints pip requirements for the least versions that pyproject.toml declares.

The core dependencies are pinned exactly. An extra is held to its least minor version only, since
the first releases of several were built before NumPy 2 and cannot be installed beside it.
"""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    print(requirement.replace(">=", "=="))
for extra in sys.argv[1:]:
    for requirement in project["optional-dependencies"][extra]:
        print(requirement.replace(">=", "==") + ".*")
