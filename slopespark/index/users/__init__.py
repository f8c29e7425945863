"""Each user's ratings and their times, as they are stored and as they are changed."""
