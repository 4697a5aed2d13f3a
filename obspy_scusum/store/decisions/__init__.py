"""What reviewers decide, how it changes a store's events, and how it outlasts a rescan."""
