"""Work out a model's columns, weights and priors, with nothing sampled."""
