"""Upper bounds on the quantiles of a marginal's unbounded tail, however far out."""

import math
from dataclasses import replace
from typing import cast

from lpbounds.model.aggregates.maps import Layer, Mapped, Mirrored
from lpbounds.model.families import tail_bounds
from lpbounds.model.families.tail_bounds import FarTail, power_tail
from lpbounds.model.marginals.derived import Shifted, WithZero
from lpbounds.model.marginals.distribution import Distribution
from lpbounds.model.marginals.marginal import Marginal


def far_tail(marginal: Marginal) -> FarTail | None:
    """For the upper tail, if it is unbounded and a formula bounds it."""
    if marginal.support[1] < math.inf:
        return None
    if (law := marginal.known) is not None and law.sign > 0:
        tail = tail_bounds.of_known(law.family, law.shape)
        # The start also covers a floor under the law, and the terms that cancel in its location.
        return tail and tail.scaled(max(law.loc + 1e-14 * law.offset, law.bottom), law.scale)
    match marginal:
        case WithZero() if tail := far_tail(marginal.severity):
            return replace(tail, start=max(tail.start, 0.0))
        case Shifted() if tail := far_tail(marginal.counts):
            return tail.scaled(marginal.shift, 1.0)
        case Mapped() if tail := far_tail(marginal.base):
            return _of_layer(marginal, tail)
        case Distribution():
            return marginal.integrals.far(1) or _of_parts(marginal) or _of_envelope(marginal)
    return None


def reciprocal_tail(marginal: Marginal) -> FarTail | None:
    """That of 1 over the distance from its least value, for a law of SciPy's with no atom there."""
    bottom, top = marginal.support
    if not -math.inf < bottom < top:
        return None
    if isinstance(marginal, Mapped) and isinstance(g := marginal.g, Layer):
        # A limit only moves mass down to the top.
        is_floored = marginal.base.support[0] - g.start < g.least
        tail = None if is_floored else reciprocal_tail(marginal.base)
        return tail and tail.scaled(1 / (top - bottom), 1 / g.weight)
    if (law := marginal.known) is None:
        return _reciprocal_by_name(marginal)
    if (law.sign, law.share, law.is_capped, law.is_floored) != (1, 1, False, False):
        return None
    tail = tail_bounds.reciprocal_of_known(law.family, law.shape)
    return tail and tail.scaled(0.0, 1 / law.scale)


def _of_layer(marginal: Mapped, tail: FarTail) -> FarTail | None:
    g = marginal.g.original if isinstance(marginal.g, Mirrored) else marginal.g
    if not isinstance(g, Layer):
        return None
    tail = tail.scaled(-g.weight * (g.start if g is marginal.g else -g.start), g.weight)
    return replace(tail, start=max(tail.start, marginal.support[0]))


def _reciprocal_by_name(law: Marginal) -> FarTail | None:
    if law.scipy_call is None or law.scipy_call[0] not in tail_bounds.RECIPROCAL:
        return None
    shapes = dict(cast(dict[str, float], law.scipy_call[1]))
    _, scale = shapes.pop("loc", 0.0), shapes.pop("scale", 1.0)
    tail = tail_bounds.RECIPROCAL[law.scipy_call[0]](**shapes)
    return tail and tail.scaled(0.0, 1 / scale)


def _of_parts(mixture: Distribution) -> FarTail | None:
    tops = [part.support[1] for _, part in mixture.parts]
    tails = [tail for _, part in mixture.parts if (tail := far_tail(part)) is not None]
    if not tails or len(tails) < tops.count(math.inf):
        return None
    tail = tail_bounds.heaviest(tails)
    return replace(tail, start=max([tail.start, *filter(math.isfinite, tops)]))


def _of_envelope(marginal: Distribution) -> FarTail | None:
    if (envelope := marginal.integrals.any_envelope()) is None or not envelope.radius > 0:
        return None
    return power_tail(envelope.power).scaled(envelope.centre, envelope.radius)
