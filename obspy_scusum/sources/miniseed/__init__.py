"""miniSEED 2 and 3: an index of the records, reading, and writing."""
