"""One source for each loop, run as machine code or as it stands."""
