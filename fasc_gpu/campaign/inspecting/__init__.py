"""Quick answers about any selection of a campaign's particles. The explorer draws them."""
