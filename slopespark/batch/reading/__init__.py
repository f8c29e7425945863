"""The inputs of a job: reading them in tasks, and a preview of that in one process."""
