"""Hidden AR(1) processes on the link scale, as ``ar1(time, latent=TRUE)`` asks.

Each process has one value at each *node*, which is a distinct time within a series, and those values
are its *path*. Rows at one node share that value. Given the paths, the rows have their usual
likelihood, so the paths are simply further columns in front of the mean's basis.

- `nodes`, `reader`: which rows share a value, and the basis with those columns;
- `paths`, `tridiagonal`, `expansion`: a path as a function of standard normal values;
- `likelihood`, `priors`, `levels`, `total_and_ratios`, `plan`: what the sampler is given;
- `process`, `rows`, `held_out`, `baseline`, `filtering`: new rows, LOO and residuals;
- `noise`: the `Dependence` that ties these together.
"""
