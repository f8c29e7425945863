"""What the estimator in `slopespark.spark.ml` is made of."""
