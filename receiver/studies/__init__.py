"""Monte Carlo studies: their files, the order of the work, the statistics and the results."""
