"""The 3-D replay: a flight as plain data, and the script that draws it in a browser."""
