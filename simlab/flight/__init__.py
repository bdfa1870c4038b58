"""The closed loop: the only place where guidance and the plant meet."""
