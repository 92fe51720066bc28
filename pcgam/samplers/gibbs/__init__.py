"""The default sampler for Gaussian noise with one sd, which needs nothing but cross-products."""
