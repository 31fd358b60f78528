"""Keeping the secrets in a URI out of messages and out of the ledger."""

import re

_PASSWORDS = re.compile(r"(://[^/:\s]*:)(\S+)(?=@)"), re.compile(r"([?&;](?:password|passwd|pwd)=)([^&;\s]+)", re.I)
HIDDEN = "***"


def without_password(text: str) -> str:
    """
    >>> without_password("https://me:p@ss@host/x and postgresql://host/db?user=me&password=secret&port=1")
    'https://me:***@host/x and postgresql://host/db?user=me&password=***&port=1'
    """
    for pattern in _PASSWORDS:
        text = pattern.sub(rf"\1{HIDDEN}", text)
    return text


def passwords_in(text: str) -> list[str]:
    return [found[2] for pattern in _PASSWORDS for found in pattern.finditer(text)]
