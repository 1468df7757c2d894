"""The one result type."""

from dataclasses import dataclass

from lpbounds.certificates import gate
from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.printing import interval, span
from lpbounds.questions.question import Question
from lpbounds.text import html_table


@dataclass(frozen=True, eq=False, repr=False)
class Bracket:
    """An interval that contains a sharp bound, with a witness for each end.

    Attributes
    ----------
    lower, upper : float
        The ends, rounded outward. They can be infinite.
    converged : bool
        Whether the width is within the tolerance; with `grid`, whether both LPs were solved.
    coupling : Coupling
        A joint law with the true marginals that reaches the inner end.
    dual : DualFunctions
        The functions that prove that no joint law passes the outer end.
    lower_method, upper_method : str
        The method that found each end.
    history : tuple
        The seconds spent and both ends, at each improvement.
    names : tuple of str or None
        The names of the risks, if they came as a mapping or a DataFrame.
    """

    lower: float
    upper: float
    converged: bool
    coupling: Coupling
    dual: DualFunctions
    lower_method: str
    upper_method: str
    _question: Question
    history: tuple[tuple[float, float, float], ...] = ()
    _shortfall: str = ""  # why it has not converged, and what to do
    names: tuple[str, ...] | None = None

    @property
    def quantity(self) -> str:
        """The name of the function that was called, such as 'worst_var'."""
        return self._question.quantity.value

    @property
    def width(self) -> float:
        return 0.0 if self.lower == self.upper else self.upper - self.lower

    def verify(self) -> bool:
        """Check both witnesses again, without the solver, and return True.

        Raises
        ------
        VerificationError
            If a witness is not valid, or does not prove its end.
        """
        gate.require_proved(self._question, self.coupling, self.dual, self.lower, self.upper)
        return True

    def __contains__(self, value: float) -> bool:
        return self.lower <= value <= self.upper

    @property
    def _span(self) -> str:
        """Both ends, for people."""
        return span(self.lower, self.upper, self._question.is_minimum)

    def __repr__(self) -> str:
        text = f"{self._question.title} in {interval(self.lower, self.upper)}"
        return text if self.converged else f"{text}, not converged"

    def _repr_html_(self) -> str:
        ends = self._span + ", not converged" * (not self.converged)
        row = [self._question.title, ends, self.lower_method, self.upper_method]
        return html_table(["quantity", "proved bracket", "lower end by", "upper end by"], [row])
