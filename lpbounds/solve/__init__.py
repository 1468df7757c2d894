"""Searches for witnesses. Nothing found here counts until the certificates have checked it."""
