"""Runs any graph of blocks, as processes or in one process. It knows nothing of signals."""
