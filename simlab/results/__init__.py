"""The quantities in result files, their storage, the criteria of success, and number formats."""
