"""The summary's notes: each file looks for one fault, and advises a remedy."""
