"""One station's series of positions, in the layouts that analysis groups publish."""
