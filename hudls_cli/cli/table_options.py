"""The options that say how to read a table of coordinates: the fields of `TableOptions`."""

import click

from hudls_cli.cli.options import Parsed, together

table_options = together(
    click.option(
        "--box",
        type=Parsed("box"),
        metavar="X0:X1,Y0:Y1[,Z0:Z1]|disk|hull|FILE",
        help="A table's field, in its units; FILE lists a polygon's corners.  "
        "[default: the file's own box, or one from the points]",
    ),
    click.option("--unit", help="A table's unit of length, such as um, if its headings do not say."),
    click.option(
        "--scale",
        type=Parsed("scale"),
        metavar="S|auto",
        help="Pixels in one of a table's units.  [default: auto for run, 1 for render]",
    ),
    click.option(
        "--select",
        type=Parsed("select"),
        multiple=True,
        callback=lambda _, __, given: sum(given, ()),
        metavar="COLUMN=VALUE",
        help="Keep only these rows. May repeat: any of one column's values, and all of the columns.",
    ),
    click.option(
        "--columns",
        type=Parsed("columns"),
        metavar="x=NAME,y=NAME,...",
        help="The headings of x, y, z, frame, diameter, radius, area or volume, if they are not recognised. "
        "NAME may be none; frame=header starts a frame wherever the header repeats.",
    ),
    click.option("--sheet", metavar="NAME", help="Of a workbook.  [default: the one with coordinates]"),
)

weight_option = click.option(
    "--weight",
    metavar="volume|equal|COLUMN",
    help="What each particle puts at its centre. A table may name a column.  [default: volume, if known]",
)
