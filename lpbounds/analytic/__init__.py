"""Bounds that need no LP."""
