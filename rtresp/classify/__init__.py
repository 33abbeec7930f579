"""Classifiers of breaths and of hypopneas."""
