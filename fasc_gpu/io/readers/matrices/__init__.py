"""What the readers of matrices share."""
