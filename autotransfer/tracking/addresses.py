"""The addresses of an MLflow server and of Optuna's database, as users give them."""

import re
from pathlib import Path
from urllib.parse import unquote

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError

from autotransfer.errors import InputError

EXAMPLES = {"--tracking-uri": "http://HOST:5000", "--optuna-storage": "postgresql+psycopg://USER@HOST/NAME"}
# Greedy, so that a password with a bare @ or / in it is covered too.
LOGIN = re.compile(r"(?<=://)([^:/@]*):(.*)@")
PASSWORD_FIELD = re.compile(r"(?<=[?&])password=([^&]*)&?")


def is_web(address: str) -> bool:
    return address.lower().startswith(("http://", "https://"))


def checked(address: str | None, flag: str) -> str | None:
    """The address in a form that holds in any current directory."""
    if not address:
        return None
    try:
        url = sa.make_url(address)
        if not (is_web(address) and url.host and flag == "--tracking-uri"):
            url.get_dialect()
    except (ArgumentError, ValueError):
        raise InputError(f"{flag} is no address that it can use. Write it as {EXAMPLES[flag]}.") from None
    if url.get_backend_name() == "sqlite":
        return url.set(database=str(Path(url.database or "").resolve())).render_as_string()
    return address


def public(address: str) -> str:
    """The address without its password. A web address loses the user too, who is of no use alone."""
    return PASSWORD_FIELD.sub("", LOGIN.sub("" if is_web(address) else r"\1@", address)).rstrip("?&")


def login(address: str) -> tuple[str, str] | None:
    found = LOGIN.search(address)
    return (unquote(found[1]), unquote(found[2])) if found else None


def redact(text: str, *addresses: str | None) -> str:
    """`text` without the passwords of `addresses`."""
    for address in filter(None, addresses):
        for password in [found[1] for found in LOGIN.findall(address)] + PASSWORD_FIELD.findall(address):
            for secret in filter(None, (password, unquote(password), *password.split("@")[1:])):
                text = text.replace(secret, "***")
    return text
