"""Which station is which, and what the user says of single stations."""
