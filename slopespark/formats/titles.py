"""Read a file of item titles."""

import pyarrow as pa
import pyarrow.compute as pc

from slopespark.formats.columns import TITLES
from slopespark.formats.reader import plan_pieces, read_in_order
from slopespark.options import TitleOptions


def read_titles(options: TitleOptions) -> pa.Table | None:
    """The columns item and title of the --items file, if there is one."""
    if options.items is None:
        return None
    # The other flags describe the ratings, and the titles may well be laid out otherwise.
    own = TitleOptions(encoding=options.encoding, title_column=options.title_column)
    batches = list(read_in_order(plan_pieces([options.items], TITLES, own), own))
    if faults := [fault for _, faults in batches for fault in faults]:
        raise faults[0].refusal(len(faults), "or leave out --items")
    empty = pa.table({role: pa.array([], pa.string()) for role in TITLES.roles})
    titles = pa.concat_tables([empty, *(checked.good for checked, _ in batches)])
    return titles.filter(pc.not_equal(titles["title"], ""))
