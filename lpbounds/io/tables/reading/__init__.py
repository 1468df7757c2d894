"""From blocks of rows to a `Table` in memory, with its header and its labels."""
