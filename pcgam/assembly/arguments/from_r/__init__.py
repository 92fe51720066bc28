"""Rewrite a call that was pasted from mgcv, brms or lme4 in pcgam's own spelling.

This comes before all other reading, so that advice, refits and saved files see only that spelling.
What has no near equivalent is left as it is, to be refused by whatever reads it.
"""
