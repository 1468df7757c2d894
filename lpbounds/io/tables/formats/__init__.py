"""Each kind of file as blocks of rows, and the number that a cell stands for."""
