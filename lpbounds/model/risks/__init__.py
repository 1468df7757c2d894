"""From the objects that users pass, to marginals."""
