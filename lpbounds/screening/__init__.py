"""Doubts about data that are valid but may not mean what the user intends."""
