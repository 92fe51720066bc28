"""Hand a plan to a sampler, and put the draws in the user's terms."""
