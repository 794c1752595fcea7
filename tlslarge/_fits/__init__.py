"""Where pickles of format version 1 look for `Tikhonov`."""
