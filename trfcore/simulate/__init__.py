"""Simulated campaigns with known truth.

Nothing here uses `trfcore.normals` or `trfcore.stages`, so that it can check them.
"""
