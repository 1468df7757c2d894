"""Proofs of format 1, whose witnesses were held to weaker checks when they were written."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from lpbounds.bracket import Bracket
from lpbounds.certificates import gate
from lpbounds.certificates.events.covers import Cover, LinearCover, StepCover
from lpbounds.certificates.events.packing import BoxPacking, Packing
from lpbounds.certificates.events.witnesses import EventDual, PackedCoupling
from lpbounds.certificates.facts.copula_bounds import Diluted, StandardBound
from lpbounds.certificates.facts.fact_witness import Unrestricted
from lpbounds.certificates.facts.table.checkerboards import Checkerboard
from lpbounds.certificates.fields import Malformed
from lpbounds.certificates.means.convex import Capped
from lpbounds.certificates.witness import NoCoupling, NoDual
from lpbounds.errors import VerificationError
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics.arrays import Floats
from lpbounds.numerics.exact import Exact
from lpbounds.questions.question import Question
from lpbounds.solve.facts.exact_repair import repaired

# Format 1 worked out weights and layers in floats, which put an atom up to about this far off.
_ATOM_DRIFT = 1e-12
_MOST_ATOMS = 10**7
_UNFIT = (VerificationError, LookupError, ValueError, MemoryError)
_W = TypeVar("_W")


def from_format_1(claim: Bracket) -> Bracket:
    """The same claim, with each witness or its mended form, whichever proves more.

    A witness that is well formed but not valid gives way to the trivial one. No solver is used.
    """
    question = claim._question
    coupling = _best(gate.inner_end, question, claim.coupling, max) or NoCoupling(question)
    dual = _best(gate.outer_end, question, claim.dual, min)
    return replace(claim, coupling=coupling, dual=NoDual(question) if dual is None else dual)


def _best(
    end: Callable[[Question, object], Exact],
    question: Question,
    witness: _W,
    choose: Callable[..., tuple[Exact, _W]],
) -> _W | None:
    proved = []
    try:
        proved.append((end(question, witness), witness))
    except Malformed:
        raise
    except VerificationError:
        pass
    with suppress(*_UNFIT):
        if (mended := _mended(witness, is_valid=bool(proved))) is not witness:
            proved.append((end(question, mended), mended))
    return choose(proved, key=lambda pair: pair[0])[1] if proved else None


def _mended(witness: _W, is_valid: bool) -> _W:
    """A table that met the facts only to a tolerance is repaired. Points move onto their atoms."""
    match witness:
        case Checkerboard() if not is_valid:
            table = repaired(witness.question, witness.checked_cells(), witness.table)
            return witness if table is None else replace(witness, table=table)
        case PackedCoupling() if not is_valid:
            return replace(witness, packing=_packing(witness.packing, witness.question.portfolio))
        case Capped() if not is_valid:
            return replace(witness, packing=_packing(witness.packing, witness.question.negated))
        case Diluted() if not is_valid:
            portfolio = witness.question.event.portfolio
            packing, comonotonic = (
                _packing(p, portfolio) for p in (witness.packing, witness.comonotonic)
            )
            return replace(witness, packing=packing, comonotonic=comonotonic)
        case EventDual() if any(t.g is not None for t in witness.question.transforms):
            return replace(witness, cover=_cover(witness.cover, witness.question.portfolio))
        case Unrestricted():
            return replace(witness, dual=_mended(witness.dual, is_valid))
        case StandardBound():
            pairs = zip(witness.points[:, None], witness.question.terms, strict=True)
            return replace(witness, points=np.concatenate([_on_atoms(x, m) for x, m in pairs]))
    return witness


def _packing(packing: Packing, portfolio: Portfolio) -> Packing:
    if isinstance(packing, BoxPacking):
        return replace(packing, nodes=tuple(map(_on_atoms, packing.nodes, portfolio.marginals)))
    return replace(packing, levels=tuple(map(_on_atoms, packing.levels, portfolio.marginals)))


def _cover(cover: Cover, portfolio: Portfolio) -> Cover:
    if not isinstance(cover, StepCover | LinearCover):
        return cover
    groups = dict(zip(cover.pieces.tolist(), portfolio.groups.tolist(), strict=True))
    marginals = [portfolio.marginals[groups.get(piece, 0)] for piece in range(len(cover.heights))]
    if isinstance(cover, StepCover):
        return replace(cover, knots=tuple(map(_on_atoms, cover.knots, marginals)))
    return replace(cover, nodes=tuple(map(_on_atoms, cover.nodes, marginals)))


def _on_atoms(points: Floats, marginal: Marginal) -> Floats:
    finite = points[np.isfinite(points)]
    reach = _ATOM_DRIFT * float(np.abs(finite).max(initial=0))
    if not len(finite):
        return points
    atoms = marginal.atoms(finite.min() - reach, finite.max() + reach, _MOST_ATOMS)
    if atoms is None or not len(atoms):
        return points
    nearest = atoms[((atoms[1:] + atoms[:-1]) / 2).searchsorted(points)]
    return np.where(np.abs(nearest - points) <= reach, nearest, points)
