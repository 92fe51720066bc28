"""The default sampler for every other likelihood: Hamiltonian Monte Carlo."""
