"""Turns a Python function into the equations of a configuration, by calling it on symbols."""
