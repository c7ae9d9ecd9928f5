"""The HDF4 library is not thread-safe. Whoever reads or writes a file holds this lock until it is closed."""

import threading

HDF4_LOCK = threading.RLock()
