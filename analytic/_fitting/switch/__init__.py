"""The switch's rates from measurements: a file for each kind of data, the test of control, and the result."""
