"""The parts of the soak. They use only the public interface of lpbounds, and none of its code.

A `Case` (cases.py) describes one call in exact numbers. drawing.py makes cases, checks.py runs one
past the oracles, and shrinking.py simplifies one that fails. To add a kind of problem, add a
function to `drawing.KINDS`. To add an oracle, add one to `checks.ORACLES` or `closed_forms.FORMS`.
"""
