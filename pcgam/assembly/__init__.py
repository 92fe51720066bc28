"""Join formula, design and priors into the arrays that a sampler needs, and run it."""
