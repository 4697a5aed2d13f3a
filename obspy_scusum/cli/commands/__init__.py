"""The `scusum` commands. Heavy imports wait inside the functions, so help is instant."""
