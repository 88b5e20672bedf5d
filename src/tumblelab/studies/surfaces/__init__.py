"""Studies of cells at flat and wavy walls."""
