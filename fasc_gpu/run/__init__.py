"""One run: its checked options, its input as a source, its steps, and its checkpoints."""
