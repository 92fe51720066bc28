"""Gaussian noise that is correlated along series, as ``ar1()`` asks.

Write ``z = (y - eta) / sd`` for a row's standardised noise, and ``decay = -log(rho)``. Rows a gap of
``g`` steps apart correlate by ``phi = exp(-decay g)``, and each depends on the past only through the
row before it. So the likelihood is a product of *pieces*:

- `pairs`: each exact row, given the exact row before it;
- `even_pairs`: the same from cross-products, for a gap that many pairs share;
- `bridges`: each censored row, given the rows on either side.

The *distance* between two rows is ``x = decay g``, so that ``phi = exp(-x)``. The *correlation time* is
``1 / decay``, in steps. A name such as ``by_z`` stands for the log likelihood's derivative by ``z``.
"""
