"""Functions as a user would write them. A failure prints those that it needs.

The name says what each takes: one point, a batch with a point in each row, or an argument a risk.
Several functions of one point also run on a batch, and then mean something else.
"""

import numpy as np

RISING = ("point_top_two", "point_excess", "point_median", "batch_top_two", "arguments_capped")
FIRST_RISING = ("point_margin", "batch_margin")
NOT_MONOTONE = ("point_spread", "batch_spread", "arguments_product")
# Convex functions of the total: on the whole line, and from 0 on. The slow ones need no mean.
CURVES = ("square", "size", "excess_power", "shortfall", "softplus", "line")
SLOW_CURVES = ("minus_log1p", "discount")
CURVES_FROM_ZERO = (*SLOW_CURVES, "entropy")
# The level from which a fitted tail is defined.
TAIL_START = 0.9


def point_top_two(x):
    return np.sort(x)[-1] + np.sort(x)[-2]


def point_excess(x):
    return x[0] + np.maximum(x[1:] - np.float64(4), 0).sum()


def point_median(x):
    return sorted(x)[len(x) // 2]


def batch_top_two(x):
    ordered = np.sort(x, axis=1)
    return ordered[:, -1] + ordered[:, -2]


def arguments_capped(*x):
    return np.minimum(x[0], 3) + sum(x[1:])


def point_margin(x):
    return x[0] - max(x[1:])


def batch_margin(x):
    return x[:, 0] - x[:, 1:].max(axis=1)


def point_spread(x):
    return x[0] - np.min(x) + abs(x[-1] - 2)


def batch_spread(x):
    return x.max(axis=1) - x.min(axis=1)


def arguments_product(*x):
    return x[0] * x[-1] - x[0]


def placed(curve, shift, sign):
    return lambda s: sign * curve(s - shift)


def square(s):
    return s * s


def size(s):
    return abs(s)


def excess_power(s):
    return np.maximum(s, 0) ** 1.5


def shortfall(s):
    return np.maximum(-s, 0)


def softplus(s):
    """It overflows at 710."""
    return np.log1p(np.exp(s))


def line(s):
    return 3 - 2 * s


def minus_log1p(s):
    return -np.log1p(s)


def discount(s):
    return np.exp(-s)


def entropy(s):
    """It is NaN at 0."""
    return s * np.log(s)


def fitted_tail(law, start):
    return lambda u: law.ppf(np.where(u >= start, u, np.nan))


def uniform_quantile(loc, scale):
    return lambda u: loc + scale * u


def expon_quantile(loc, scale):
    return lambda u: loc - scale * np.log1p(-u)


def lomax_quantile(shape, loc, scale):
    return lambda u: loc + scale * np.expm1(-np.log1p(-u) / shape)


def method_of(law, name):
    return getattr(law, name)


def object_of(law):
    """Another library's distribution, which shows nothing of SciPy's."""
    methods = {name: staticmethod(getattr(law, name)) for name in ("cdf", "sf", "ppf")}
    return type("Foreign", (), methods)()


def loss_model(nodes, cumprobs):
    class Model:
        def cdf(self, x):
            return np.append(0, self.cumprobs)[np.searchsorted(self.nodes, x, side="right")]

    model = Model()
    model.nodes, model.cumprobs = np.array(nodes), np.array(cumprobs)
    return model
