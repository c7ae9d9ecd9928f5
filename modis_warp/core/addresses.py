"""Web addresses, whose queries and user names may hold tokens."""

import re


def is_address(given: object) -> bool:
    """Say whether `given` is text that names something on a web server."""
    return isinstance(given, str) and given.lower().startswith(("http://", "https://"))


def without_secrets(location: str) -> str:
    """Return an address as it may be shown or stored. A path stays as it is."""
    if "://" not in location:
        return location
    return re.sub(r"(?<=://)[^/]*@", "", re.split(r"[?#]", location)[0])
