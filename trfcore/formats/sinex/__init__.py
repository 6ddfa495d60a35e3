"""SINEX: `reader`, `writer` and `scan`, around the data model in `document`."""
