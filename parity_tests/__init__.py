"""Checks against R: live through rpy2, and against recordings. See docs/parity.md."""
