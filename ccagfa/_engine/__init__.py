"""Variational inference on plain arrays: no names, no pandas, no printing."""
