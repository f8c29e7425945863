"""Queries in process. Nothing here imports pyspark."""
