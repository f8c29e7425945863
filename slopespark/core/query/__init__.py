"""Answer queries: the pair sums, changes on top of them, predictions and rankings."""
