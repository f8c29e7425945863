"""The machine, the process and the Python that we run in."""
