"""Draws neurvec's CSV tables as PNG files."""
