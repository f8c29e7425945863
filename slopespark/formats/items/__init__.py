"""What a file of items has beside ids and titles: categories, and whether an item is retired."""
