"""Laws that turn an estimate into a command, and the protocol that they follow."""
