"""The range of a figure with what lies inside it: computed once, and shown in several ways."""
