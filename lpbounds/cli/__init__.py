"""The lpbounds command."""
