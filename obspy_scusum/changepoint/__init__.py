"""The paper's detectors and theory, on plain arrays."""
