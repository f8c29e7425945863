"""A model's deviations and a journal's entries, as files for other tools."""
