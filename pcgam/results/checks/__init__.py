"""Whether the draws and the model can be trusted, and which of several models predicts best."""
