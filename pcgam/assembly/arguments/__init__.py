"""Read and check what a user passes to a model."""
