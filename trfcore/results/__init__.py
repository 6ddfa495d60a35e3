"""The files that users get: tables in their units, and the frame as SINEX."""
