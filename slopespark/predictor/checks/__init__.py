"""What callers give the Predictor: checking it, and bringing it to one form."""
