"""What a store keeps for its operator: what was searched, what is new, alerts, and station health."""
