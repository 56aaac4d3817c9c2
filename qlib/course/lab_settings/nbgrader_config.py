"""Empty on purpose: with no such file, nbgrader greets a student with a warning."""
