"""What exists only so that the files and folders of older releases keep working."""
