"""A model and its fit as plain data: what results are computed from, and what is saved."""
