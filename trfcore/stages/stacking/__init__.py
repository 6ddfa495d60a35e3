"""Stacking one technique along time."""
