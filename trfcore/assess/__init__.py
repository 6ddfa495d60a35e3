"""Judging a frame. Each module gives tables in the units of the results, and knows no files."""
