"""Rough pictures and root finders. They propose points, and nothing rests on them."""
