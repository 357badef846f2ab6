"""The laws of the error. Each is the file of its name in this folder."""

NAMES = ("gal", "al")
