"""A version as arrays for queries: building them, their cache and their files."""
