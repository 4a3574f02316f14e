"""How much a file may hold. docs/files.md lists these with the limits on tasks, nodes and pairs."""

MAX_FILE_BYTES = 128 * 2**20
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_WORKBOOK_PARTS = 10_000
MAX_VALUES = 10_000_000
MAX_ALIASED_VALUES = 2_000_000
MAX_NESTING = 64
MAX_COLUMNS = 1_000

TOO_LARGE = f"over the limit on file size, {MAX_FILE_BYTES >> 20} MiB"
TOO_MANY_VALUES = f"over the limit on values in one file, {MAX_VALUES:,}"
TOO_DEEP = f"over the limit on nesting, {MAX_NESTING} levels"
TOO_WIDE = f"over the limit on columns, {MAX_COLUMNS:,}"
