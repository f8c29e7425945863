"""HTTP: the routes, their bodies, and what stands in front of them."""
