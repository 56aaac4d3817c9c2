"""The instructor's cycle, on a standard nbgrader course folder."""
