"""Text files and the tables in them: wind profiles, aerodynamic tables and cases."""
