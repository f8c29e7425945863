"""The jobs that publish a version: training and updating."""
