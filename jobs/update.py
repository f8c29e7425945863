"""`spark-submit jobs/update.py CHANGES... --model DIR`, with the flags of `slopespark update`."""

from slopespark.cli import run_job

if __name__ == "__main__":
    run_job("update")
