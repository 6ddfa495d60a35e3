"""Epoch frames: the linear frame, and what the stations do about it, by a Kalman smoother."""
