"""The SQLite file that a scan fills: its tables, and reading it, which needs no scan."""
