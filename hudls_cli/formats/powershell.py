"""Recognising a binary file that Windows PowerShell has passed on as text."""

import re

from hudls_cli.base.errors import HudlsError

_STARTS = rb"PK\x03\x04|II[*+]|MM\0?[*+]|.{1,3}PNG\r|.{1,3}NUMPY"
# It adds a byte-order mark and widens to UTF-16, or puts a stand-in for each byte above 127.
_MARKED = re.compile(rb"(?:\xef\xbb\xbf|\xff\xfe)+(?:" + _STARTS + rb")", re.DOTALL)
_REPLACED = re.compile(
    rb"(?:PK\x03\x04.{26,90})?(?:\?|\xef\xbf\xbd|[\xc2-\xdf].|\xe2..)(?:NUMPY|PNG\r)", re.DOTALL
)


def check_not_mangled(name: str, head: bytes) -> None:
    """`head` is a file's first hundred bytes or more."""
    if _MARKED.match(head.replace(b"\0", b"")) or _REPLACED.match(head):
        raise HudlsError(
            f"{name} is a binary file that was turned into text, as Windows PowerShell does with | and >; "
            "write each step's file with -o, or use `hudls run`, cmd.exe, or PowerShell 7.4 or later"
        )
