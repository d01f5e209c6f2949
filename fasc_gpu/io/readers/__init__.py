"""One module for each file format, listed in `io.formats`. The subpackages hold what several share."""
