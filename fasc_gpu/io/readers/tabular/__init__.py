"""What the readers of tables share. Each makes a `base.Table`, and `spectra` finds the spectra in it."""
