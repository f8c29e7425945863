"""Read the files that are about items: their titles, and lists of their ids."""

import logging

import pyarrow as pa
import pyarrow.compute as pc

from slopespark.errors import counted, quoted
from slopespark.formats.columns import ITEMS, TITLES, Shape
from slopespark.formats.readers.pieces import plan_pieces, read_in_order
from slopespark.options import ReadOptions, TitleOptions

log = logging.getLogger(__name__)


def read_titles(options: TitleOptions) -> pa.Table | None:
    """The columns item and title of the --items file, if there is one."""
    if options.items is None:
        return None
    titles = _read(options.items, TITLES, options.for_titles(), "--items")
    return one_title_each(titles, options.items)


def one_title_each(rows: pa.Table, place: str) -> pa.Table:
    """An empty title is none, and of two the first counts."""
    titled = rows.filter(pc.not_equal(rows["title"], ""))
    groups = titled.group_by("item", use_threads=False)
    items = groups.aggregate([("title", "first"), ("title", "count_distinct")])
    torn = items.filter(pc.field("title_count_distinct") > 1)
    if len(torn):
        log.warning(
            "%s: the item %s has several titles (%s in all). The first counts",
            *(place, quoted(torn["item"][0]), counted(len(torn), "such item")),
        )
    return pa.table({"item": items["item"], "title": items["title_first"]})


def read_item_ids(file: str, options: ReadOptions, flag: str) -> pa.ChunkedArray:
    """The ids in a list of items, or in the item column of a table."""
    own = ReadOptions(encoding=options.encoding, item_column=options.item_column)
    return _read(file, ITEMS, own, flag)["item"]


def _read(file: str, shape: Shape, options: ReadOptions, flag: str) -> pa.Table:
    batches = list(read_in_order(plan_pieces([file], shape, options), options))
    if faults := [fault for _, faults in batches for fault in faults]:
        raise faults[0].refusal(len(faults), f"or leave out {flag}")
    empty = pa.table({role: pa.array([], pa.string()) for role in shape.roles})
    return pa.concat_tables([empty, *(checked.good for checked, _ in batches)])
