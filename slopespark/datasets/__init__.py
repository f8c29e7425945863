"""Ratings to try slopespark on: a generated sample, and MovieLens. No Spark."""
