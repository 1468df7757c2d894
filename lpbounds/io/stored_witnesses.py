"""Witnesses as plain data, and back. Only the kinds listed here are ever built from a file."""

import math
from dataclasses import fields
from fractions import Fraction
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from lpbounds.certificates import convex, duals, packing, tables, vectors
from lpbounds.certificates.coupling import PackedCoupling
from lpbounds.certificates.dual_functions import EventDual
from lpbounds.certificates.given import orthants, stars, trees
from lpbounds.certificates.given import question as informed
from lpbounds.certificates.given import tables as cell_tables
from lpbounds.errors import InputError
from lpbounds.model.arrays import Floats, Ints

# The names, and the fields of each class, are the file format. Changing one needs a migration.
KINDS: dict[str, Any] = {
    "packing": packing.Packing,
    "box packing": packing.BoxPacking,
    "constant cover": duals.ConstantCover,
    "step cover": duals.StepCover,
    "linear cover": duals.LinearCover,
    "comonotonic": convex.Comonotonic,
    "excesses": convex.Excesses,
    "hinges": convex.Hinges,
    "capped": convex.Capped,
    "table": tables.TableCoupling,
    "potentials": tables.TableDual,
    "no coupling": informed.NoCoupling,
    "unrestricted": informed.Unrestricted,
    "corner": orthants.Corner,
    "level curve": orthants.LevelCurve,
    "diluted": orthants.Diluted,
    "cantelli": orthants.Cantelli,
    "opposed leaves": stars.OpposedLeaves,
    "split leaves": stars.SplitLeaves,
    "packed leaves": stars.PackedLeaves,
    "covered leaves": stars.CoveredLeaves,
    "event table": cell_tables.EventTable,
    "event prices": cell_tables.EventPrices,
    "tail mean table": cell_tables.TailMeanTable,
    "tail mean prices": cell_tables.TailMeanPrices,
    "together": cell_tables.Together,
    "tree cover": trees.TreeCover,
    "tree packing": trees.TreePacking,
    "atom table": vectors.AtomCoupling,
    "atom potentials": vectors.AtomDual,
    "lattice packing": vectors.LatticeCoupling,
    "lattice cover": vectors.LatticeDual,
}
_NAMES = {kind: name for name, kind in KINDS.items()}
_MOST_NODES = 2**26


def describe(value: Any) -> Any:
    if isinstance(value, PackedCoupling):
        return {"kind": "event coupling", "packing": describe(value.packing)}
    if isinstance(value, EventDual):
        return {"kind": "event dual", "cover": describe(value.cover)}
    if isinstance(value, Fraction):
        return {"kind": "fraction", "terms": [value.numerator, value.denominator]}
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    if value is None or isinstance(value, int | float | np.ndarray | np.generic):
        return value
    own = [field.name for field in fields(value) if field.name != "question"]
    return {"kind": _NAMES[type(value)]} | {name: describe(getattr(value, name)) for name in own}


def witness_from(data: Any, question: Any) -> Any:
    if isinstance(data, list):
        return tuple(witness_from(item, question) for item in data)
    if isinstance(data, np.ndarray) and data.dtype.kind in "iu":
        # Sums of narrow integers could wrap around, and pass a check that they should fail.
        return data.astype(np.int64)
    if not isinstance(data, dict):
        return data
    if data["kind"] == "fraction":
        return Fraction(*map(int, data["terms"]))
    if data["kind"] == "event coupling":
        found = _checked(witness_from(data["packing"], question), packing.Packing)
        return question.witnesses(found, None)[0]
    if data["kind"] == "event dual":
        found = _checked(witness_from(data["cover"], question), duals.Cover)
        return question.witnesses(None, found)[1]

    kind = KINDS[data["kind"]]
    # A witness inside another answers the simpler question that the outer one reduces to.
    inner = getattr(question, "plain", question)
    if kind in (vectors.AtomCoupling, vectors.AtomDual):
        inner = question.tables[kind is vectors.AtomDual]
    hints, values = get_type_hints(kind), {}
    for name in (field.name for field in fields(kind)):
        value = question if name == "question" else witness_from(data[name], inner)
        values[name] = _checked(value, hints[name])
    if hints.get("nodes") is int and not 0 < values["nodes"] <= _MOST_NODES:
        raise InputError("a witness asks for too many evaluations")
    return kind(**values)


def _checked(value: Any, hint: Any) -> Any:
    """The checks of the witnesses take the types for granted, so a file has to keep to them."""
    if not _fits(value, hint):
        raise InputError("a witness holds a value of the wrong type")
    return value


def _fits(value: Any, hint: Any) -> bool:
    if hint in (Floats, Ints):
        kinds = "fi" if hint == Floats else "i"
        return isinstance(value, np.ndarray) and value.dtype.kind in kinds
    if get_origin(hint) is tuple:
        return isinstance(value, tuple) and all(_fits(x, get_args(hint)[0]) for x in value)
    if get_args(hint):
        return any(_fits(value, option) for option in get_args(hint))
    if hint is float:
        return type(value) in (int, float) and not math.isnan(value)
    return type(value) is int if hint is int else hint is Any or isinstance(value, hint)
