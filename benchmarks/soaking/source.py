"""Calls as data, so that the call that is printed is the call that was made."""

import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import stats

import lpbounds as lpb

from . import functions

MODULES = {"lpb": lpb, "np": np, "stats": stats}
IMPORTS = "import numpy as np\nfrom scipy import stats\n\nimport lpbounds as lpb\n"


@dataclass(frozen=True)
class Name:
    """A dotted name that starts with one of `MODULES`, or a name in functions.py."""

    path: str


@dataclass(frozen=True)
class Repeated:
    """A list that holds one object several times."""

    item: object
    count: int


class Call:
    def __init__(self, path: str, *args: object, **keywords: object) -> None:
        self.name, self.args, self.keywords = Name(path), args, keywords


def build(node: object) -> object:
    match node:
        case Name(path) if "." in path:
            module, *attributes = path.split(".")
            return reduce(getattr, attributes, MODULES[module])
        case Name(path):
            return getattr(functions, path)
        case Call():
            keywords = {key: build(value) for key, value in node.keywords.items()}
            return build(node.name)(*map(build, node.args), **keywords)
        case Repeated(item, count):
            return [build(item)] * count
        case list():
            return [build(item) for item in node]
    return node


def text(node: object) -> str:
    match node:
        case Name(path):
            return path
        case Call():
            keywords = [f"{key}={text(value)}" for key, value in node.keywords.items()]
            return f"{node.name.path}({', '.join([*map(text, node.args), *keywords])})"
        case Repeated(item, count):
            return f"[{text(item)}] * {count}"
        case list():
            return f"[{', '.join(map(text, node))}]"
    return repr(node)


def preamble(node: object) -> str:
    """The imports and definitions that the text of `node` needs."""
    own = sorted({path for path in _paths(node) if "." not in path})
    return "\n".join([IMPORTS, *(inspect.getsource(getattr(functions, name)) for name in own)])


def _paths(node: object) -> Iterator[str]:
    match node:
        case Name(path):
            yield path
        case Call():
            yield from _paths([node.name, *node.args, *node.keywords.values()])
        case Repeated(item, _):
            yield from _paths(item)
        case list():
            for item in node:
                yield from _paths(item)
