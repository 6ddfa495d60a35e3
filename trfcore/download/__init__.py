"""Getting centres' files from archives. Nothing else in the package uses the network."""
