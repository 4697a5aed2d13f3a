"""The search with no community known: on energy, and on the correlation graph for slow signals."""
