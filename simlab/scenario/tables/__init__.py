"""Text files and the tables in them: wind profiles and cases."""
