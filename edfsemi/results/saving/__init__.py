"""One file for a fit: a zip of NumPy arrays and a JSON manifest, with no pickle."""
