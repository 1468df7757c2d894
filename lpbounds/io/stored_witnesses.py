"""Witnesses as plain data, and back. Only the kinds listed here are ever built from a file."""

from dataclasses import fields
from fractions import Fraction
from operator import index
from typing import Any

import numpy as np

from lpbounds.certificates import convex, duals, events, packing, tables, vectors, witness
from lpbounds.certificates.given import orthants, stars, trees
from lpbounds.certificates.given import question as informed
from lpbounds.certificates.given import tables as cell_tables

# The names, and the fields of each class, are the file format. Changing one needs a migration.
KINDS: dict[str, Any] = {
    "event coupling": events.PackedCoupling,
    "event dual": events.EventDual,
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
    "no coupling": witness.NoCoupling,
    "no dual": witness.NoDual,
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
    "together": orthants.Together,
    "tree cover": trees.TreeCover,
    "tree packing": trees.TreePacking,
    "atom table": vectors.AtomCoupling,
    "atom potentials": vectors.AtomDual,
    "lattice packing": vectors.LatticeCoupling,
    "lattice cover": vectors.LatticeDual,
}
_NAMES = {kind: name for name, kind in KINDS.items()}


def describe(value: Any) -> Any:
    if isinstance(value, Fraction):
        return {"kind": "fraction", "terms": [value.numerator, value.denominator]}
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    if value is None or isinstance(value, int | float | np.ndarray | np.generic):
        return value
    own = [field.name for field in fields(value) if field.name != "question"]
    return {"kind": _NAMES[type(value)]} | {name: describe(getattr(value, name)) for name in own}


def witness_from(data: Any, question: Any) -> Any:
    """Whatever the file says. Only the gate makes it count."""
    if isinstance(data, list):
        return tuple(witness_from(item, question) for item in data)
    if not isinstance(data, dict):
        return data
    if data["kind"] == "fraction":
        numerator, denominator = data["terms"]
        return Fraction(index(numerator), index(denominator))
    kind = KINDS[data["kind"]]
    # A witness inside another answers the simpler question that the outer one reduces to.
    inner = getattr(question, "plain", question)
    if kind in (vectors.AtomCoupling, vectors.AtomDual):
        inner = question.tables[kind is vectors.AtomDual]
    values = {
        field.name: question if field.name == "question" else witness_from(data[field.name], inner)
        for field in fields(kind)
    }
    return kind(**values)
