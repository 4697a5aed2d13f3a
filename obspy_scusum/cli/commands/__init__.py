"""One module for each `scusum` command. Heavy imports wait inside the functions, so help is instant."""
