"""The public classes. They check arguments and hold the docstrings; other packages do the work."""
