"""Terrestrial reference frames from SINEX solutions."""

__version__ = "0.1.0"
