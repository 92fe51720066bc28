"""Labelled results, each computed from a `Fitted` and nothing else."""
