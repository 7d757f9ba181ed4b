"""Compiled passes over cells and draws. All but `coded.py` import Numba, so they are imported where they are used."""
