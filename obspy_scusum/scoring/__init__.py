"""Detections matched against a reference and against each other."""
