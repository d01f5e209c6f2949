"""Reading and writing files. Import the modules directly: this package loads nothing by itself."""
