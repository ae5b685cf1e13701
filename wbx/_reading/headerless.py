"""The advice for a table with no header, whose columns have only their cells to speak for them."""

from collections.abc import Sequence

from wbx._reading.claims import ranked
from wbx._reading.columns import Column
from wbx._reading.find_times import time_claims
from wbx._reading.request import Layout, Request
from wbx._reading.sheet import Sheet
from wbx._reading.status_claims import status_claim


def likeliest_columns(rows: Sequence[Sequence[str]]) -> str:
    """Return the options that pick the likeliest time, and the likeliest status if any."""
    width = max(map(len, rows))
    cells = [[row[at] if at < len(row) else "" for row in rows] for at in range(width)]
    sheet = Sheet([str(at + 1) for at in range(width)], cells, range(len(rows)))
    layout = Layout([Column(sheet, at) for at in range(width)], Request({}, []))
    if not (times := time_claims(layout)):
        return 'time="1" event="2"'
    layout.roles["time"] = time = times[0].column
    codes = layout.free(lambda x: 1 < len(x.levels) <= 3 and (x.holds_flags or len(rows) > 6))
    statuses = ranked(status_claim(layout, column) for column in codes)
    return " ".join([time.option("time"), *(x.column.option("event") for x in statuses[:1])])
