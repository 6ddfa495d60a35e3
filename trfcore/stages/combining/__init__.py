"""Combining the techniques into one frame."""
