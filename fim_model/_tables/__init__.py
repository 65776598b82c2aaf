"""Reading a table as people save it. Both sweeps and ``validation`` use it, and it knows no model."""

from .cells import FileRow, decode, read_bytes
from .headers import Accepts, bare, having, is_missing, key, unit_of
from .numbers import is_number, parsed
from .tables import MOST_NAMED, Table, by_number, listed, read_table
