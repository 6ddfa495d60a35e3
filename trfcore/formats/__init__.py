"""Files: SINEX, model files, tables and the HDF5 store."""
