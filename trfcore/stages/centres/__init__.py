"""Combining the centres of one technique at one epoch."""
