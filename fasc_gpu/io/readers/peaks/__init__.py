"""What the readers of peak lists share."""
