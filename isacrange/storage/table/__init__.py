"""Tables in text files, as people and instruments save them.

Every table becomes a `Table`, whose cells are split and read by one set of rules. It is found in the file either by a
heading that we know (`read_headed`) or by its rows of numbers (`read_table`, `read_tables`).
"""

from isacrange.storage.table.cells import Table
from isacrange.storage.table.headed import read_headed
from isacrange.storage.table.numeric import read_table, read_tables

__all__ = ["Table", "read_headed", "read_table", "read_tables"]
