"""The datum of a stack or a combined frame: its reference, its core and its conditions."""
