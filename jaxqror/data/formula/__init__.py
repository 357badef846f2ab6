"""Parsing a formula, and evaluating the code in it."""
