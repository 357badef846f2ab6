"""Tables for a paper, in each output format."""
