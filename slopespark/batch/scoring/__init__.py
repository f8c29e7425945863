"""Predictions and lists for many users."""
