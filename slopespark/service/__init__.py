"""The HTTP service: a thin layer over the Predictor. It needs the extra `serve`."""
