"""The command line: workspace, book and grading."""
