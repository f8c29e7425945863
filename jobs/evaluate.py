"""`spark-submit jobs/evaluate.py RATINGS...`, with the flags of `slopespark evaluate`."""

from slopespark.cli import run_job

if __name__ == "__main__":
    run_job("evaluate")
