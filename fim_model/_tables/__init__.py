"""Reading a table as people save it. Both sweeps and ``validation`` use it, and it knows no model."""

from .._decoding import table_bytes, table_text
from .cells import MISSING, FileRow, is_missing, is_number, parsed
from .headers import Accepts, bare, having, key, unit_of
from .tables import MOST_NAMED, Table, by_number, listed, numbered_place, read_table
