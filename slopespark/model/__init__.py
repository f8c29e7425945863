"""The model folder: its versions, their tables and manifests, and how they are published."""
