"""What is asked, and its canonical form. Nothing here knows a witness or a solver."""
