"""Telling a tracking failure that may pass from one that the user must cure, and saying so without any secret."""

import re
from collections.abc import Iterator

from raresim_dist.sweep.study.secrets import HIDDEN, hidden, secrets_in, without_secrets

OTHER_STORE = "set tracking.uri to another store, such as sqlite:///new.db"
WHOLE_URI = "give the whole URI in MLFLOW_TRACKING_URI or as tracking.uri"

_LONGEST_CAUSE = 1000  # MLflow's own advice takes up to 600 characters; a proxy's error page has no limit
_CREDENTIALS = "check the credentials in the URI, or MLFLOW_TRACKING_USERNAME, _PASSWORD or _TOKEN, and their rights"
_WRITABLE = f"make the store and its artifacts' folder writable, or {OTHER_STORE}"
_URI = "correct tracking.uri, and write special characters in a password as %XX"
_DRIVERS = {  # those whose package has another name than their module
    "psycopg": "run `pip install 'psycopg[binary]'`, or start the URI with postgresql+psycopg2:// if you have that",
    "psycopg2": "run `pip install psycopg2-binary`",
    "MySQLdb": "run `pip install mysqlclient`",
}

_CURES_BY_CODE = {  # MLflow's error codes
    "UNAUTHENTICATED": _CREDENTIALS,
    "CUSTOMER_UNAUTHORIZED": _CREDENTIALS,
    "PERMISSION_DENIED": _CREDENTIALS,
    "ENDPOINT_NOT_FOUND": "check that tracking.uri is the address of an MLflow server, with no page after it",
    "INVALID_PARAMETER_VALUE": f"follow that advice, or {OTHER_STORE}",
}
_CURES_BY_CLASS = {  # by name, since some belong to libraries that may not be loaded
    "SSLCertVerificationError": "name the server's certificate in MLFLOW_TRACKING_SERVER_CERT_PATH",
    "NoCredentialsError": "give this machine credentials for the store's artifacts",
    "InvalidURL": _URI,
    "InvalidUrlException": _URI,
    "ArgumentError": _URI,
    "NoSuchModuleError": "correct tracking.uri, or install the driver that it names",
}
_CURES_BY_TEXT = {  # database drivers raise one class for a server that is down and for one that refuses
    r"authentication failed|no password supplied|role \S+ does not exist|pg_hba|Access denied|Login failed": (
        "check the user and the password in the URI"
    ),
    r"database \S+ does not exist|Unknown database": "create the database, or correct its name in the URI",
    r"permission denied for|read-only transaction": f"grant that user the right to write, or {OTHER_STORE}",
    r"readonly database|unable to open database file|Read-only file system": _WRITABLE,
    r"file is not a database|disk image is malformed": f"move the file away, or {OTHER_STORE}",
    r"invalid connection option|invalid dsn|WRONG_VERSION_NUMBER|not in a valid JSON format": "correct tracking.uri",
    r"Reading Databricks credential|cannot configure default credentials": "set DATABRICKS_HOST and DATABRICKS_TOKEN",
}


class TrackingError(Exception):
    """A failure that trying again will not mend."""

    def __init__(self, problem: str, cure: str) -> None:
        super().__init__(problem)
        self.cure = cure


def cure_for(error: BaseException) -> str | None:
    """None if the failure may pass by itself."""
    for cause in _causes(error):
        if isinstance(cause, TrackingError):
            return cause.cure
        if isinstance(cause, ModuleNotFoundError) and cause.name:
            return _DRIVERS.get(cause.name, f"run `pip install {cause.name}`")
        if isinstance(cause, PermissionError | NotADirectoryError | FileExistsError) and cause.filename:
            return _WRITABLE
        if cure := _CURES_BY_CLASS.get(type(cause).__name__):
            return cure
    if cure := _CURES_BY_CODE.get(getattr(error, "error_code", "")):
        return cure
    return next((cure for pattern, cure in _CURES_BY_TEXT.items() if re.search(pattern, str(error))), None)


def cause_of(uri: str, error: BaseException) -> str:
    """On one line. Secrets are hidden before it is cut, since half of one would not be recognised."""
    text = " ".join(without_secrets(str(error) or type(error).__name__, uri).split())
    text = re.sub(r" ?\(Background on this error at: \S+", "", text)  # SQLAlchemy's link
    return text.rstrip(".") if len(text) <= _LONGEST_CAUSE else f"{text[:_LONGEST_CAUSE]}…"


def warning(uri: str, error: BaseException) -> str:
    cure = WHOLE_URI if HIDDEN in secrets_in(uri) else cure_for(error)
    if cure is None:
        advice = "No result is lost, and `raresim resume` fills it in later."
        return f"Warning: MLflow at {hidden(uri)} failed: {cause_of(uri, error)}. {advice}"
    advice = f"This is permanent, so the sweep goes on without MLflow. To track it, {cure}; then use `raresim resume`."
    return f"Warning: MLflow at {hidden(uri)} cannot be used: {cause_of(uri, error)}. {advice}"


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
