"""What makes the truth differ from the onboard model. Each file is one `Effect`."""
