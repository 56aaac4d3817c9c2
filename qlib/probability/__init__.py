"""Input laws, and the counts and times that models return."""
