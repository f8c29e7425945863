"""What a training will cost, worked out from its statistics before any pair is summed."""
