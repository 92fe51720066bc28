"""Exact samplers, which see only arrays and a random generator.

Each has a folder. The files here are what they share: the layout of the coefficients, the driver,
its diagnostics, the Gaussian approximation and the search for modes.
"""
