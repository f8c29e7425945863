"""Local and remote locations, and what is done alike on all of them."""
