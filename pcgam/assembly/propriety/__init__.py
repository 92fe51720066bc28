"""Refuse a model whose posterior would be improper, and say what would mend it."""
