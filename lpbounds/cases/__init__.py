"""What lies inside the range of a VaR or a TVaR, and who drives its worst case.

These figures are computed or estimated, and never proved. No bracket rests on them.
"""
