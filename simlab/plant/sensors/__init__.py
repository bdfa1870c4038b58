"""The effects that make the vehicle's measurements differ from the truth."""
