"""What logs have beside users and items: times, types of events, and rows that do not count."""
