"""What the routes hand their work to: the current Predictor, queues and threads."""
