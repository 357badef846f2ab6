"""The model, stated once: laws, outcomes, blocks of parameters, rows and their likelihood."""
