"""How users' files are laid out, and the one reader for all of them. No Spark."""
