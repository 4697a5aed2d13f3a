"""The review page: the report's page, served from a store, with the means to decide."""
