"""The record of one fit, and what is computed from it once: criteria, warnings and group effects."""
