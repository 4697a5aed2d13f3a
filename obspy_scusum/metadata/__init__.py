"""Station lists and reference catalogues, from files."""
