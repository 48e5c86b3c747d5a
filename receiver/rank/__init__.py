"""Rules that choose a reduced-rank detector's rank from the evidence it supplies."""
