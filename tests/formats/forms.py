"""One small data set, in the many forms in which people have it."""

import bz2
import gzip
import io
import json
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import orc

CLEAN = [("007", "Amélie", 4.5), ("007", "Up", 0.0), ("7", "Amélie", -1.0), ("7", "Up", 3.0)]
HEADER = "user,item,rating\n"


def text(row="{u},{i},{r}\n", above=HEADER, below=""):
    rows = (
        row.format(u=u, i=i, r=r, n=n, c=str(r).replace(".", ","))
        for n, (u, i, r) in enumerate(CLEAN, 1)
    )
    return above + "".join(rows) + below


def separated(separator, header=True):
    return text(above=HEADER * header).replace(",", separator)


def columnar(write, rows=CLEAN, names=("user", "item", "rating")):
    sink = io.BytesIO()
    write(pa.table(list(map(list, zip(*rows, strict=True))), list(names)), sink)
    return sink.getvalue()


def zipped():
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w") as archive:
        archive.writestr("ratings.csv", text())
    return sink.getvalue()


FILLER = "user,item,rating\n" + "# a long comment of plain letters\n" * 4000
REVIEW = "user,review,item,rating\n"

# name: the file's content, or {path: content} for a folder. Each reads as CLEAN with no flags.
READ = {
    "comma": text(),
    "no header": text(above=""),
    "no last newline": text().rstrip(),
    "semicolon": separated(";"),
    "tab": separated("\t"),
    "tab, no header": separated("\t", header=False),
    "pipe": separated("|"),
    "colons": separated("::", header=False),
    "runs of spaces": text("  {u}   {i} {r} \n", above=""),
    "padding": text(" {u} , {i} ,  {r}\n", above="user , item , rating \n"),
    "quoted": text('"{u}","{i}","{r}"\n', above='"user","item","rating"\n'),
    "quoted and padded": text('"{u}" , "{i}" , {r}\n'),
    "doubled quotes": text('{u},"say ""hi"", ok",{i},{r}\n', REVIEW),
    "backslashed quotes": text('{u},"say \\"hi\\", ok",{i},{r}\n', REVIEW),
    "review over lines": text('{u},"good\n\nbut, well,\nlong",{i},{r}\n', REVIEW),
    "stray quotes": text('{u}\t"5 stars\t{i}\t{r}\n', REVIEW.replace(",", "\t")),
    "utf-8 with a mark": text().encode("utf-8-sig"),
    "utf-16": separated("\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "latin-1": text().encode("latin-1"),
    "windows-1252, late": text("{u},{i},{r}\n# €\n", FILLER).encode("cp1252"),
    "crlf": text().replace("\n", "\r\n"),
    "cr": text().replace("\n", "\r"),
    "decimal commas": text("{u};{i};{c}\n", above=""),
    "quoted decimal commas": text('{u},{i},"{c}"\n'),
    "blank rows": text("{u},{i},{r}\n\n,,\n  \n", above="\n" + HEADER),
    "separators at the end": text("{u},{i},{r},,\n", above="user,item,rating,,\n"),
    "comments": text("{u},{i},{r}\n# 1,2,3\n#note\n", above="# by user, item and rating\n"),
    "sep line": "sep=;\n" + separated(";"),
    "title": "Our ratings, 2024\n\n" + text(),
    "header again": text(below=HEADER),
    "other order": text("{r},{i},{u}\n", "Stars,ISBN,User-ID\n"),
    "other names": text(above="customer_id,movieId,score\n"),
    "recbole": text("{u}\t{i}\t{r}\n", "user_id:token\titem_id:token\trating:float\n"),
    "foreign names": text(above="Benutzer,Film,Note\n"),
    "row index": text("{n},{u},{i},{r}\n", "," + HEADER),
    "row names of R": text('"{n}" "{u}" "{i}" {r}\n', '"user" "item" "rating"\n'),
    "unreadable timestamps": text("{u},{i},{r},soon\n", "user,item,rating,time\n"),
    "unrated": text(below="8,Up,\n8,Amélie,NA\n"),
    "gzip": gzip.compress(text().encode()),
    "bzip2": bz2.compress(text().encode("utf-16")),
    "json lines": "".join(
        json.dumps({"stars": r, "userId": u, "asin": i, "x": []}) + "\n" for u, i, r in CLEAN
    ),
    "parquet": columnar(pq.write_table),
    "orc": columnar(orc.write_table),
    "partitioned parquet": {
        f"user={user}/part-0.parquet": columnar(
            pq.write_table, [row[1:] for row in CLEAN if row[0] == user], ("item", "rating")
        )
        for user in ("007", "7")
    },
    "parts with their own headers": {
        "a é.csv": HEADER + "007,Amélie,4.5\n007,Up,0\n",
        "b.csv": "rating;user;item\n-1;7;Amélie\n3;7;Up\n",
        "c.csv": HEADER,
        "d.csv": "",
        "_SUCCESS": "",
        ".a.crc": b"\0\1",
    },
}

# name: (content, a part of the message).
REFUSED = {
    "zip": (zipped(), "Unpack it"),
    "workbook": (b"\xd0\xcf\x11\xe0" + bytes(99), "Save the sheet as CSV"),
    "json array": (
        json.dumps([{"user": 1, "item": 2, "rating": 3}], indent=1),
        "one JSON object per line",
    ),
    "wide matrix": ("user,A,B,C\nu,1,2,\nv,,3,4\n", "wide matrix"),
    "narrow matrix": ("user,Alien,Brazil\nu,1,2\nv,5,3\n", "wide matrix"),
    "matrix without a header": ("u,1,2,3\nv,5,3,4\nw,1,,4\n", "wide matrix"),
    "blocks": ("1:\n1488844,3,2005-09-06\n822109,5,2005-05-13\n2:\n", "blocks under an item line"),
    "timestamp for a rating": ("u,A,881250949\nv,A,881250950\n", "looks like a timestamp"),
    "no rating column": ("user,item,timestamp\nu,A,1\n", "--rating-column"),
    "two rating columns": ("user,item,score,stars\nu,A,1,2\n", "Choose with --rating-column"),
    "two columns": ("u,A\nv,B\n", "needs user, item, rating"),
    "too few fields": (text(below="8,Up\n"), "line 6: the row has 2 fields instead of 3"),
    "bare decimal comma": (text(below="8,Up,3,5\n"), "line 6: the row has 4 fields"),
    "no id": (
        text(below="8,Up,1\n,Up,3\n,A,1\n"),
        'line 7: the user id is missing, in ",Up,3" (2 bad',
    ),
    "bad first row": ("u1,A,four\nu2,B,3\n", 'line 1: the rating "four"'),
    "infinite": (text(below="8,Up,inf\n"), "not a finite number"),
    "open quote": (text(below='8,"Up,3\n9,Up,1\n'), "line 6: a quote is not closed"),
    "long id": (text(below="x" * 1025 + ",Up,3\n"), "over 1024 bytes"),
    "long line": (text(below="x" * 3_000_000), "longer than 1,048,576 characters"),
    "rounded id": (columnar(pq.write_table, [(2.0**53, "A", 1)]), "row 1: the user id"),
    "cut gzip": (gzip.compress(text().encode())[:-9], "damaged or cut short"),
    "cut parquet": (columnar(pq.write_table)[:-9], "damaged or cut short"),
    "header in the first part only": (
        {"a": "item,user,rating\nA,u,1\n", "b": "A,v,2\n"},
        "Give each file a header",
    ),
}


def write(path, content):
    if isinstance(content, dict):
        for name, part in content.items():
            write(path / name, part)
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
