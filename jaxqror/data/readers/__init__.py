"""One reader for each kind of file, and the rules that they share. `files.read_table` chooses among them."""
