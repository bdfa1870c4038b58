"""Monte Carlo campaigns: drawing, running and storing."""
