"""`Result`, its tables and its exports."""
