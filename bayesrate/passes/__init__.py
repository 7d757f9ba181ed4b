"""Compiled passes over the cells of a book. They need Numba, so they are imported where they are first used."""
