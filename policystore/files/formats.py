"""Formats that we cannot read, known by their first bytes so that a refusal can name them."""

import re

from policystore.errors import InputError

_UNREAD = {
    "an old or encrypted Excel file": rb"\xd0\xcf\x11\xe0",
    "a Parquet file": rb"PAR1",
    "an Arrow or Feather file": rb"ARROW1|FEA1",
    "an R data file": rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]",
    "compressed, or an R data file": rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd",
    "an OpenDocument file": rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis",
    "a PDF": rb"%PDF-",
    "an SQLite database": rb"SQLite format 3",
    "an Access database": rb".{4}Standard (Jet|ACE) DB",
    "an HDF5 file": rb"\x89HDF",
    "a SAS CPORT file, which only SAS opens": rb"\*\*COMPRESSED\*\*|LIB CONTROL",
    "JSON": rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"]*"\s*:',
    "XML or a web page": rb"(\xef\xbb\xbf)?\s*(?i:<\?xml|<!doctype|<html|<table)",
}


def refuse_unread_format(source: str, data: bytes) -> None:
    for name, start in _UNREAD.items():
        if re.match(start, data[:1000], re.DOTALL):
            raise InputError(f"{source} is {name}; save it as xlsx or CSV")
