"""From cells of text to typed columns. Text files and workbooks share this."""
