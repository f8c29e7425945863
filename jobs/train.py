"""`spark-submit jobs/train.py RATINGS... --model DIR`, with the flags of `slopespark train`."""

from slopespark.cli import run_job

if __name__ == "__main__":
    run_job("train")
