"""Witnesses as plain data, and back. Only the kinds listed here are ever built from a file."""

from dataclasses import fields
from fractions import Fraction
from operator import index

import numpy as np

from lpbounds.certificates import witness
from lpbounds.certificates.events import covers, exact_ramps, packing, sloped, witnesses
from lpbounds.certificates.facts import copula_bounds, fact_witness, stars, trees
from lpbounds.certificates.facts.chains import (
    guides,
    relays,
    sheets,
    splits,
    tail_relays,
    triangles,
)
from lpbounds.certificates.facts.concordance import ExtremePair, ExtremePairDual
from lpbounds.certificates.facts.counts import witnesses as counts
from lpbounds.certificates.facts.groups import boxes, mixtures
from lpbounds.certificates.facts.groups.shuffled import ShuffledRows
from lpbounds.certificates.facts.groups.witnesses import CoupledTotals, CoveredTotals
from lpbounds.certificates.facts.leaves import tail_means
from lpbounds.certificates.facts.leaves.events import RampedLeaves, RearrangedLeaves
from lpbounds.certificates.facts.moments import (
    couplings,
    flattened,
    flattened_tail,
    ranked_rows,
    variance,
)
from lpbounds.certificates.facts.orthants.boxes import Axis
from lpbounds.certificates.facts.orthants.couplings import OrthantBoxes, TailMeanBoxes
from lpbounds.certificates.facts.orthants.prices import OrthantPrices
from lpbounds.certificates.facts.orthants.tail_prices import Reading, Sheet, TailMeanOrthants
from lpbounds.certificates.facts.plain.witnesses import PlainMixture, Scenarios
from lpbounds.certificates.facts.table import checkerboards
from lpbounds.certificates.means import (
    convex,
    convolved,
    expectations,
    lattice,
    peels,
    tables,
    triples,
    windows,
)
from lpbounds.certificates.mixing import events, means, radii, symmetric
from lpbounds.certificates.vectors import discrete, lattices
from lpbounds.certificates.vectors.second_order import MixedBoxes, MultilinearDual
from lpbounds.questions.question import Question
from lpbounds.questions.vectors import VectorQuestion

# The names, and the fields of each class, are the file format. Changing one needs a migration.
KINDS: dict[str, type] = {
    "event coupling": witnesses.PackedCoupling,
    "event dual": witnesses.EventDual,
    "packing": packing.Packing,
    "box packing": packing.BoxPacking,
    "sloped packing": sloped.SlopedPacking,
    "constant cover": covers.ConstantCover,
    "step cover": covers.StepCover,
    "linear cover": covers.LinearCover,
    "exact ramps": exact_ramps.ExactRamps,
    "falling densities": events.FallingDensities,
    "rising densities": events.RisingDensities,
    "cancelling": symmetric.Cancelling,
    "mixed middle": means.MixedMiddle,
    "matched radii": radii.MatchedRadii,
    "peels": peels.Peels,
    "whole steps": lattice.WholeSteps,
    "charges": triples.Charges,
    "windows": windows.Windows,
    "comonotonic": convex.Comonotonic,
    "excesses": convex.Excesses,
    "hinges": convex.Hinges,
    "capped": convex.Capped,
    "table": tables.TableCoupling,
    "potentials": tables.TableDual,
    "sorted coupling": expectations.SortedCoupling,
    "sorted dual": expectations.SortedDual,
    "ordered rows": expectations.OrderedRows,
    "constant total": expectations.ConstantTotal,
    "peel path": expectations.PeelPath,
    "convolved": convolved.Convolved,
    "tuple coupling": expectations.TupleCoupling,
    "tuple dual": expectations.TupleDual,
    "no coupling": witness.NoCoupling,
    "no dual": witness.NoDual,
    "unrestricted": fact_witness.Unrestricted,
    "corner": copula_bounds.StandardBound,
    "level curve": copula_bounds.LevelCurve,
    "orthant prices": OrthantPrices,
    "orthant boxes": OrthantBoxes,
    "orthant axis": Axis,
    "tail mean boxes": TailMeanBoxes,
    "tail mean orthants": TailMeanOrthants,
    "orthant sheet": Sheet,
    "orthant reading": Reading,
    "extreme pair": ExtremePair,
    "extreme pair dual": ExtremePairDual,
    "diluted": copula_bounds.Diluted,
    "cantelli": variance.Cantelli,
    "cantelli tail mean": variance.CantelliTailMean,
    "flattened": flattened.Flattened,
    "flattened tail": flattened_tail.FlattenedTail,
    "ranked rows": ranked_rows.RankedRows,
    "event rows": couplings.EventRows,
    "worst tail rows": couplings.WorstTailRows,
    "best tail rows": couplings.BestTailRows,
    "count law": counts.CountLaw,
    "count coupling": counts.CountCoupling,
    "quadratic": counts.Quadratic,
    "count cover": counts.CountCover,
    "count excess": counts.CountExcess,
    "count spread": counts.CountSpread,
    "plain mixture": PlainMixture,
    "scenarios": Scenarios,
    "opposed leaves": stars.OpposedLeaves,
    "split leaves": stars.SplitLeaves,
    "packed leaves": stars.PackedLeaves,
    "covered leaves": stars.CoveredLeaves,
    "rearranged leaves": RearrangedLeaves,
    "ramped leaves": RampedLeaves,
    "comonotonic leaves": tail_means.ComonotonicLeaves,
    "hinged leaves": tail_means.HingedLeaves,
    "levelled leaves": tail_means.LevelledLeaves,
    "peeled leaves": tail_means.PeeledLeaves,
    "event table": checkerboards.EventTable,
    "event prices": checkerboards.EventPrices,
    "tail mean table": checkerboards.TailMeanTable,
    "tail mean prices": checkerboards.TailMeanPrices,
    "together": copula_bounds.ComonotonicUnderFacts,
    "tree cover": trees.TreeCover,
    "tree packing": trees.TreePacking,
    "triangle cover": triangles.TriangleCover,
    "chain nodes": triangles.Nodes,
    "relay coupling": relays.RelayCoupling,
    "relay": relays.Relay,
    "guide": guides.Guide,
    "split terms": splits.SplitTerms,
    "relayed event": tail_relays.RelayedEvent,
    "triangle excesses": sheets.TriangleExcesses,
    "sheet": sheets.Sheet,
    "raised relay": tail_relays.RaisedRelay,
    "coupled totals": CoupledTotals,
    "covered totals": CoveredTotals,
    "shuffled rows": ShuffledRows,
    "enclosure": boxes.Enclosure,
    "grid": boxes.Grid,
    "frailty grid": mixtures.Mixture,
    "atom table": discrete.AtomCoupling,
    "atom potentials": discrete.AtomDual,
    "lattice packing": lattices.LatticeCoupling,
    "lattice cover": lattices.LatticeDual,
    "mixed boxes": MixedBoxes,
    "multilinear cover": MultilinearDual,
}
# Fields that a file knows by another name.
_STORED_AS: dict[tuple[type, str], str] = {(copula_bounds.Diluted, "comonotonic"): "together"}
_NAMES = {kind: name for name, kind in KINDS.items()}


def describe(value: object) -> object:
    if isinstance(value, Fraction):
        return {"kind": "fraction", "terms": [value.numerator, value.denominator]}
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    if value is None or isinstance(value, int | float | np.ndarray | np.generic):
        return value
    stored = {key: describe(getattr(value, name)) for name, key in _keys(type(value)).items()}
    return {"kind": _NAMES[type(value)]} | stored


def _keys(kind: type) -> dict[str, str]:
    """The fields that are stored, each with its key in the file."""
    names = (field.name for field in fields(kind) if field.name != "question")
    return {name: _STORED_AS.get((kind, name), name) for name in names}


def witness_from(data: object, question: Question) -> object:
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
    inner = question.plain
    if isinstance(question, VectorQuestion) and kind in (discrete.AtomCoupling, discrete.AtomDual):
        inner = question.tables[kind is discrete.AtomDual]
    values = {name: witness_from(data[key], inner) for name, key in _keys(kind).items()}
    return (
        kind(question=question, **values) if issubclass(kind, witness.Witness) else kind(**values)
    )
