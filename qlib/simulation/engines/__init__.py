"""The compiled event loops. Importing one of these modules imports numba."""
