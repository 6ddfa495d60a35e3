"""The `trf` command."""
