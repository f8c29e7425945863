"""Top-N lists and similar items: the pulls of each ranking, and the order of the entries."""
