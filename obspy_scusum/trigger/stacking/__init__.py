"""Communities with known delays, from the grid or learned: the nodes are summed along the delays."""
