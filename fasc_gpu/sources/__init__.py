"""Data of any origin, seen as a table that hands over ranges of rows. Start at `base.Source`."""
