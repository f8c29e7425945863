"""What is known of the items beside their ratings, and which of them a list may hold."""
