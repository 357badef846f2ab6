"""A fit as text, as a saved file, and as data for ArviZ."""
