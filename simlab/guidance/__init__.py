"""Laws that turn an estimate into a command: re-solving, tracking and estimation."""
