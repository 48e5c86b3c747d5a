"""Recording formats, read and written in chunks."""
