"""The machinery that marks an answer: it knows no queue and no chapter."""
