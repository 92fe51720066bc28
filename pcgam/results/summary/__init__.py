"""The summary's tables, and how they print."""
