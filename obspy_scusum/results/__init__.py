"""`Result`, its exports and plots, and comparison with a reference."""
