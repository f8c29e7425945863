"""Spark as the jobs use it: the session, reading, shuffles, progress, and its versions."""
