"""The paper's experiments, behind `scusum experiment`."""
