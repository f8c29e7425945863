"""When changes are compacted, by which thread, and how processes share the result."""
