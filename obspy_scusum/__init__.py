"""Multi-station Spectral-CUSUM event detection for ObsPy."""
