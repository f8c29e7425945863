"""The command `check`."""

import logging

from slopespark.cli.display import print_facts, print_json, rows_read, table_lines
from slopespark.cli.flags import Call, Commands, add_command, add_options, options_of
from slopespark.options import CheckOptions

log = logging.getLogger(__name__)


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "check", run_check)
    parser.add_argument("files", nargs="+", metavar="FILE", help="files, folders or globs")
    parser.add_argument(
        "--as", dest="kind", choices=("ratings", "titles", "pairs"), help="what the file holds"
    )
    add_options(parser, CheckOptions)


def run_check(call: Call) -> None:
    """Show how a file will be read, without Java."""
    from slopespark.formats.columns import EVENTS, SHAPES, TITLES
    from slopespark.formats.readers.preview import likely_shape, preview

    options = options_of(call, CheckOptions)
    titled = any(name.startswith("title_") and v is not None for name, v in vars(options).items())
    shape = EVENTS if options.implicit else SHAPES.get(call.kind or "titles" * titled)
    if (shape := shape or likely_shape(call.files, options.sheet)) == TITLES:
        options = options.for_titles(options)
    kind = next((name for name, known in SHAPES.items() if known == shape), "events")
    seen = preview(call.files, shape, options)
    if call.json:
        files = [layout.as_json() for layout in seen.layouts]
        facts = {"counts": seen.counts, "range": seen.observed, "whole": seen.whole}
        print_json({"holds": kind, "files": files, **facts, "first_rows": seen.first_rows})
        return
    first = seen.layouts[0]
    more = len(seen.layouts) - 1
    print_facts(
        {
            "file": first.source.name + f", and {more:,} more" * bool(more),
            "holds": kind + ", for --items" * (kind == "titles"),
            "layout": first.describe(),
            "encoding": first.encoding,
            "rows read": rows_read(**seen.counts) + "; the rest is not checked" * (not seen.whole),
            **{
                name: f"{seen.counts[name]:,}" for name in ("users", "items") if name in seen.counts
            },
            "ratings": "{:g} to {:g}".format(*seen.observed) if seen.observed else "",
        }
    )
    rows = [
        [f"{v:g}" if isinstance(v, float) else str(v) for v in r.values()] for r in seen.first_rows
    ]
    print("", *table_lines([shape.required, *rows], "<" * len(shape.required)), sep="\n")
