"""The Predictor, with its snapshots and live changes. It never imports pyspark."""
