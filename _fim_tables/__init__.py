"""Reading a table as people save it. Both sweeps and ``validation`` use it, and it knows no model."""
