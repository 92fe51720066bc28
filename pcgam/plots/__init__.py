"""Figures. Each draws a table that the user can also ask for, and leaves global settings alone."""
