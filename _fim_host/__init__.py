"""What all three packages need from the machine and the interpreter. Nothing here computes a result."""
