"""What follows from a posterior, on plain arrays, for both front doors."""
