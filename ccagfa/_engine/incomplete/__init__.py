"""Likelihoods beyond R's: missing cells, and a noise precision for each feature."""
