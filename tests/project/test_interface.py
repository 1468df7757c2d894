"""A program that was written against a release keeps working."""

import json
from pathlib import Path

import pytest
from public_interface import described

RELEASED = json.loads((Path(__file__).parents[1] / "data" / "interface.json").read_text())


def still_accepts(old, new):
    """The same positional parameters come first, and no default is lost or lacking."""

    def bare(names):
        return [name.strip("*=") for name in names]

    positional = bare(name for name in old if name[0] != "*")
    optional = {name.strip("*=") for name in new if name[-1] == "="}
    return (
        bare(name for name in new if name[0] != "*")[: len(positional)] == positional
        and set(bare(old)) <= set(bare(new))
        and set(bare(name for name in old if name[-1] == "=")) <= optional
        and set(bare(new)) - set(bare(old)) <= optional
    )


def test_every_released_name_parameter_and_flag_is_kept():
    now = described()
    assert set(RELEASED["names"]) - set(now["names"]) == set()
    assert set(RELEASED["calls"]) - set(now["calls"]) == set()
    calls = RELEASED["calls"].items()
    assert [name for name, old in calls if not still_accepts(old, now["calls"][name])] == []


@pytest.mark.parametrize(
    "new", [["a"], ["b=", "a"], ["a", "b"], ["a", "*b="], ["a", "c="], ["a", "b=", "*c"]]
)
def test_a_break_is_noticed(new):
    assert still_accepts(["a", "b="], ["a=", "b=", "*c="]) and not still_accepts(["a", "b="], new)
