"""Readers of the files that other seismological programs keep, which have no header to go by."""
