"""Igor's waves, from its text and binary files. `readers.igor` finds the spectra among them."""
