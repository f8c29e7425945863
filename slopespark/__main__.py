"""`python -m slopespark` is the `slopespark` command."""

import sys

from slopespark.cli import main

if __name__ == "__main__":
    sys.exit(main())
