"""What a user may choose about an evaluation. Light to import, so that `--help` can list the choices."""

PATTERNS = ("clouds", "blocks", "stripes", "random")
DEFAULT_FRACTION = 0.2
EVENTS = ("below", "above")
