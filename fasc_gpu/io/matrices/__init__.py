"""Readers for files that hold the spectra as a matrix."""
