"""Safe files, HDF5 and text, whatever they hold."""
