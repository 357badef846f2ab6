"""One file for each command. Each has a `run` function that takes the parsed arguments."""
