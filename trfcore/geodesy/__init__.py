"""Epochs, the ellipsoid, similarity transformations and station motion. Knows no files."""
