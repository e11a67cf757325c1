"""The catalogue of jobs in SQLite, and its rebuilding from the files."""
