"""The model folder: tables, manifest, versions and publishing. No Spark."""
