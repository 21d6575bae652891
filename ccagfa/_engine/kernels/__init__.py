"""Compiled numerical primitives."""
