"""Coordinates, travel times and the grid of sources."""
