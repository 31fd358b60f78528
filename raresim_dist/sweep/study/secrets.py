"""Keeping the secrets in a URI out of messages, arguments and the ledger.

A URI is not parsed here, since the ones that get quoted in errors are those that do not parse. Where the end of a
secret is in doubt, more is hidden.
"""

import re
from urllib.parse import unquote, unquote_plus

HIDDEN = "***"
DATABASES = ("sqlite", "postgresql", "mysql", "mssql")  # those that MLflow can use

_SCHEME = re.compile(r"([a-z][a-z\d.-]*)(?:\+\w+)?://", re.I)
_OPTION = re.compile(r"[?&;#\s]([\w%.-]+)\\?=")
_NEXT_OPTION = re.compile(r"&[\w%.-]+\\?=|\Z")
_SECRET_OPTION = re.compile(r"pass|pwd|secret|token|key|credential|sig|jwt|odbc_connect|dsn|conninfo", re.I)
_FILE_OPTION = re.compile(r"passfile|ssl_?key", re.I)  # these name a file that holds the secret
_SHORTEST_PIECE = 3  # hiding shorter pieces of a secret would garble a message and protect nothing


def hidden(uri: str) -> str:
    """A database's user name stays. A server's may be a token, and so may any of its options.

    >>> hidden("postgresql://me:p@ss@host/db?sslpassword=secret&port=1"), hidden("https://token@host/x")
    ('postgresql://me:***@host/db?sslpassword=***&port=1', 'https://***@host/x')
    """
    parts, position = [], 0
    for start, end in sorted(_spans(uri)):
        if start >= position:
            parts += [uri[position:start], HIDDEN]
        position = max(position, end)
    return "".join([*parts, uri[position:]])


def secrets_in(uri: str) -> list[str]:
    """`uri` may be a whole override, such as tracking.uri=https://token@host."""
    return [uri[start:end] for start, end in _spans(uri)]


def without_secrets(text: str, *uris: str) -> str:
    """Hide the secrets of any URI in `text`, and those of `uris` even where they stand alone, decoded or in pieces.

    >>> without_secrets("no port 's3/cret' in https://a:b@host", "https://me:s3%2Fcret@host")
    "no port '***' in https://***@host"
    """
    forms, secrets = set(), {secret for uri in uris for secret in secrets_in(uri)}
    passwords = {secret.partition(":")[2] for secret in secrets}  # out of user:password
    for secret in (secrets | passwords) - {"", HIDDEN}:
        for form in (secret, unquote(secret), unquote_plus(secret), repr(secret)[1:-1]):
            pieces = re.split(r"""[\s,@/:?#&;={}'"]""", form)
            forms |= {form, *(piece for piece in pieces if len(piece) >= _SHORTEST_PIECE)}
    for form in sorted(forms, key=len, reverse=True):
        text = re.sub(rf"(?<![^\W_]){re.escape(form)}(?![^\W_])", HIDDEN, text)
    return re.sub(r"\S*://\S+", lambda found: hidden(found[0]), text)


def _spans(uri: str) -> list[tuple[int, int]]:
    scheme = _SCHEME.search(uri)
    if scheme is None:  # a mistyped URI, or another kind of override
        key = re.match(r"\+*tracking[\w.]*=|(?![\w.+~@/-]+=)", uri)
        if key is None:
            return []
        credentials = re.compile(r"([^/][^@]*:.*)@", re.S).match(uri, key.end())
        return ([credentials.span(1)] if credentials else []) + _options(uri, 0, every=False)
    name = scheme[1].lower()
    pattern = r"[^/:]*:(.+)@" if name in DATABASES else r"([^/].*)@"
    credentials = re.compile(pattern, re.S).match(uri, scheme.end())
    return ([credentials.span(1)] if credentials else []) + _options(uri, scheme.end(), every=name.startswith("http"))


def _options(uri: str, start: int, every: bool) -> list[tuple[int, int]]:
    spans = []
    for option in _OPTION.finditer(uri, start):
        name = unquote(option[1])
        if every or (_SECRET_OPTION.search(name) and not _FILE_OPTION.fullmatch(name)):
            end = next(_NEXT_OPTION.finditer(uri, option.end())).start()
            if end > option.end():
                spans.append((option.end(), end))
    return spans
