"""The journal: its SQLite file, its entries, and a version's offset in it."""
