"""Sliders and quizzes, live in Jupyter and static on the site."""
