"""A response that is known only within bounds in some rows: how it is read and reported."""
