"""Between solves: from a command and an estimate to the engine's setting."""
