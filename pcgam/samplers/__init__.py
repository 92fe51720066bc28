"""Exact samplers, which see only arrays and a random generator.

All share one layout of coefficients: the fixed effects, then block after block of smooths.
"""
