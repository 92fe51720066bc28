"""The block samplers of Ventrucci and Rue, which ``sampler="block"`` selects."""
