"""The jobs, each written once over a Runner. None of them imports pyspark."""
