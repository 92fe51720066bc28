"""Likelihoods over arrays. A family describes one row; a likelihood puts the rows together."""
