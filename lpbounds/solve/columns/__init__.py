"""Column generation for the packing LP."""
