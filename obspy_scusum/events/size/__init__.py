"""The size of an event, one method a file. `sizing.py` chooses among them."""
