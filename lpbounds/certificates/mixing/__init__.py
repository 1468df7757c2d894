"""Couplings whose existence rests on a cited theorem. The checks are of its hypotheses."""
