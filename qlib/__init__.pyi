"""The public names. Whatever is not imported here is private."""
