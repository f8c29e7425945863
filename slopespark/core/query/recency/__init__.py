"""The part of a ranking that goes by time: what is trending, and what a user had last."""
