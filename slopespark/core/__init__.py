"""The maths on arrays. No Spark, no files."""
