"""Samples in columns: text tables in their dialects, and NumPy arrays."""
