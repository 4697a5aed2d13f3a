"""The recorder of `scusum live`: from a SeedLink server into an SDS archive, which a scan follows."""
