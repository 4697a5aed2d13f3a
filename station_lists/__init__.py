"""Station lists that `--stations` takes by name."""
