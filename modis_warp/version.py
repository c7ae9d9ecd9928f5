"""The release number, which every output records.

Raise it whenever the same input and options give another fill: a resumed batch knows stale outputs by it.
"""

__version__ = "0.4.0"
