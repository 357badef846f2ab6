"""Outcomes: each turns parameters into what a row shows of its z."""
