"""Events and picks as files: CSV, QuakeML and bulletins."""
