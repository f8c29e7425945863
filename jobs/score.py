"""`spark-submit jobs/score.py --model DIR ...`, with the flags of `slopespark score`."""

from slopespark.cli import run_job

if __name__ == "__main__":
    run_job("score")
