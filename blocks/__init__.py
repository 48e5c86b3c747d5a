"""The block graph: a small runtime and one file per block."""
