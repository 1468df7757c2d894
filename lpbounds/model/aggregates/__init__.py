"""The functions psi that combine the risks, and their reduction to a sum."""
