"""One module for each format, and `pieces`, which chooses among them."""
