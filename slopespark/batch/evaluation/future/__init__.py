"""The protocol `next`, which trains on the past and lists for what users took after it."""
