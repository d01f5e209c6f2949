"""Readers for files that list each particle's peaks."""
