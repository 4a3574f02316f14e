"""How much a file may hold. docs/files.md lists these with the limits on tasks, nodes and pairs."""

from fogcut_model.limits import MAX_NODES, MAX_PAIRS, MAX_TASKS, over_the_limit

MAX_FILE_BYTES = 128 * 2**20
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_WORKBOOK_PARTS = 10_000
MAX_VALUES = 10_000_000
MAX_ALIASED_VALUES = 2_000_000
MAX_NESTING = 64
MAX_COLUMNS = 1_000
MAX_SHEET_ROWS = 2**20

TOO_LARGE = f"over the limit on file size, {MAX_FILE_BYTES >> 20} MiB"
TOO_MANY_VALUES = f"over the limit on values in one file, {MAX_VALUES:,}"
TOO_DEEP = f"over the limit on nesting, {MAX_NESTING} levels"
TOO_WIDE = f"over the limit on columns, {MAX_COLUMNS:,}"

_RECORDS = {"tasks": ("tasks", MAX_TASKS), "nodes": ("nodes", MAX_NODES), "links": ("task-node pairs", MAX_PAIRS)}


def record_limit(section: str) -> tuple[int, str]:
    """Return how many records a section may have, and the words for more. Readers stop there, before validating."""
    noun, most = _RECORDS.get(section, (f"rows of {section}", MAX_NODES))
    return most, over_the_limit(noun, most)
