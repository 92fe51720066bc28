"""Predictions for rows of a table, and the contrasts, slopes and centiles that follow from them."""
