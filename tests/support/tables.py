"""One clean problem, as objects and as tables, to compare other spellings of it with."""

import io

import openpyxl

from fogcut_model.problem import Link, Node, Problem, Task

TASKS = """\
id,input_mbytes,output_mbytes,gigacycles,deadline_s,device_cpu_ghz,device_j_per_gigacycle,priority
007,4.2,0.3,7.5,6,0.5,1.37,2
no,1.234,0.25,12,2.5,1.2,1.37,
café,0.6,0.01,0.4,0.25,,,
"""
NODES = """\
id,kind,uplink_mbps,downlink_mbps,cpu_ghz,tx_j_per_mbit,rx_j_per_mbit
fog-1,fog,72,72,10,0.142,0.142
cloud,cloud,1000,72,40,0.658,0.278
"""
LINKS = """\
task,node,tx_j_per_mbit,efficiency
007,fog-1,0.16,0.8
007,cloud,,
"""
CLEAN = Problem(
    (
        Task("007", 4.2, 0.3, 7.5, 6, 0.5, 1.37, 2, {"fog-1": Link(0.16, None, 0.8), "cloud": Link()}),
        Task("no", 1.234, 0.25, 12, 2.5, 1.2, 1.37),
        Task("café", 0.6, 0.01, 0.4, 0.25),
    ),
    (Node("fog-1", "fog", 72, 72, 10, 0.142, 0.142), Node("cloud", "cloud", 1000, 72, 40, 0.658, 0.278)),
)
TABLES = {"tasks": TASKS, "nodes": NODES, "links": LINKS}


def cells(table):
    """A table's rows, with numbers as numbers and ids as text."""
    header, *rows = (line.split(",") for line in table.splitlines())
    texts = ("id", "kind", "task", "node")
    return [header] + [
        [cell if title in texts else float(cell) if cell else None for title, cell in zip(header, row, strict=True)]
        for row in rows
    ]


def workbook(change=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in (sheets or {name: cells(table) for name, table in TABLES.items()}).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    change(book)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
