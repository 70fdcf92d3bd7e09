"""Run files and tables in, results out."""
