"""Interactive tools for ccagfa models."""
