"""Check the default settings on random books, against a simulation that shares none of our code."""
