"""Optional parts of the model. Each is one file, and one line in `slot.py`, and does nothing unless its key is set."""
