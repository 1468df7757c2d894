"""The names, parameters and flags that a program can use, as plain data.

At a release, the output of `python tests/public_interface.py` goes to tests/data/interface.json.
"""

import argparse
import dataclasses
import inspect
import json

from scipy import stats

import lpbounds as lpb
from lpbounds import bounds
from lpbounds.cli import main


def parameters(function):
    """In order. A default is marked with =, and a parameter that takes only a keyword with *."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        "*" * (p.kind == p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in found
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) and p.name != "self" and p.name[0] != "_"
    ]


def members(kind):
    own = {name for base in kind.__mro__ if "lpbounds" in base.__module__ for name in vars(base)}
    own |= (
        {field.name for field in dataclasses.fields(kind)}
        if dataclasses.is_dataclass(kind)
        else set()
    )
    # These serve the solvers, and are not documented.
    return sorted(
        own - {"reduce", "constrains", "joined"} - {name for name in own if name[0] == "_"}
    )


def calls():
    found = {}
    for module in (lpb, lpb.analytic, lpb.copulas, lpb.discretize, lpb.examples, lpb.plot):
        for name in module.__all__:
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            found[full] = parameters(value) if callable(value) else []
            for member in members(value) if isinstance(value, type) else []:
                method = getattr(value, member, None)
                found[f"{full}.{member}"] = parameters(method) if inspect.isfunction(method) else []
    return found


def results():
    """What the manual shows of the objects that are returned but not exported."""
    risks = [stats.expon()] * 2
    bracket, row = lpb.worst_var(risks, 0.9), lpb.compare(risks, 4).rows[0]
    shown = [
        ("coupling", bracket.coupling, "sample n"),
        ("dual", bracket.dual, "side threshold expectation"),
        ("dual of a TVaR", lpb.worst_tvar(risks, 0.9).dual, "retention"),
        ("verdict", row, "bound at value bracket gap verdict counterexample"),
        ("point", lpb.sweep("worst_var", risks, [0.9]).points[0], "x lower upper converged error"),
    ]
    return [
        f"{what}.{n}" for what, value, names in shown for n in names.split() if hasattr(value, n)
    ]


def flags():
    (commands,) = (a for a in main._parser()._actions if isinstance(a, argparse._SubParsersAction))
    return [
        " ".join([command, flag, *choice])
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
        for choice in [(), *((str(c),) for c in action.choices or ())]
    ]


def described():
    keywords = [f"keyword {name}" for name in bounds.Options.__annotations__]
    return {"calls": calls(), "names": [*keywords, *results(), *flags()]}


if __name__ == "__main__":
    print(json.dumps(described(), indent=1))
