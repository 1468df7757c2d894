"""What in a table is no observation: notes, totals, statistics and blank cells."""
