"""Quality fields: find them in a file or beside it, and apply their rules."""
