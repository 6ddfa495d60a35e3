"""From a centre's SINEX file to a free normal equation."""
