"""The user's own flight software, in C or in Python, flown at its own rate."""
