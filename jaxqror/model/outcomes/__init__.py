"""Outcomes: each turns parameters into what a row shows of its z. There is one for each kind of response."""
