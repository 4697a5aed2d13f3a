"""What is fitted to a record: its communities, and the false alarms of its noise."""
