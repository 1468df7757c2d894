"""The searches for a star that work on all slabs of its centre at once."""
