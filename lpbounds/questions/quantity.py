"""The ten quantities that can be asked for."""

from enum import Enum, StrEnum, auto


class Kind(Enum):
    PROBABILITY = auto()
    QUANTILE = auto()
    MEAN = auto()


class Quantity(StrEnum):
    """Each has the name of its public function, under which files and JSON also hold it.

    Attributes
    ----------
    kind : Kind
    is_minimum : bool
        Whether it is the least value over all couplings. The coupling then gives the upper end
        of the bracket, and the dual functions the lower one.
    sign : int
        For a probability or a VaR: 1 if it is decided by how large the total can be, and -1 if by
        how small. For a mean: 1 if it is a maximum.
    """

    kind: Kind
    is_minimum: bool
    sign: int

    def __new__(cls, name: str, *traits: object) -> "Quantity":
        member = str.__new__(cls, name)
        member._value_ = name
        return member

    def __init__(
        self, name: str, kind: Kind = Kind.MEAN, is_minimum: bool = False, sign: int = 1
    ) -> None:
        self.kind, self.is_minimum, self.sign = kind, is_minimum, sign

    WORST_VAR = "worst_var", Kind.QUANTILE, False, 1
    BEST_VAR = "best_var", Kind.QUANTILE, True, -1
    WORST_TVAR = "worst_tvar", Kind.MEAN, False, 1
    BEST_TVAR = "best_tvar", Kind.MEAN, True, -1
    MIN_EXPECTATION = "min_expectation", Kind.MEAN, True, -1
    MAX_EXPECTATION = "max_expectation", Kind.MEAN, False, 1
    MIN_PROB_BELOW = "min_prob_below", Kind.PROBABILITY, True, 1
    MAX_PROB_BELOW = "max_prob_below", Kind.PROBABILITY, False, -1
    MIN_PROB_ABOVE = "min_prob_above", Kind.PROBABILITY, True, -1
    MAX_PROB_ABOVE = "max_prob_above", Kind.PROBABILITY, False, 1

    @property
    def is_probability(self) -> bool:
        return self.kind is Kind.PROBABILITY

    @property
    def takes_level(self) -> bool:
        return self.kind is Kind.QUANTILE or self in TVARS


ALL = frozenset(Quantity)
PROBABILITIES = frozenset(q for q in Quantity if q.kind is Kind.PROBABILITY)
EVENTS = frozenset(q for q in Quantity if q.kind is not Kind.MEAN)
TVARS = frozenset({Quantity.WORST_TVAR, Quantity.BEST_TVAR})
EXPECTATIONS = frozenset({Quantity.MIN_EXPECTATION, Quantity.MAX_EXPECTATION})
LARGEST_MEANS = frozenset({Quantity.WORST_TVAR, Quantity.MAX_EXPECTATION})
LEAST_MEANS = frozenset({Quantity.BEST_TVAR, Quantity.MIN_EXPECTATION})
