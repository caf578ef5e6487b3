"""Tables: from text to cells, from cells to a `Table`, and from that to the code that it holds."""
