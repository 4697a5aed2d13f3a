"""The compiled loops that the paper's detectors and the seismic trigger share."""
