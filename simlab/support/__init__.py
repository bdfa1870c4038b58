"""Errors, paths, imports and the types of scenario keys, which every other package may use."""
