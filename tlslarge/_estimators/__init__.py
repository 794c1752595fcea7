"""What x means, one file each: `tls`, `mixed` and `tikhonov`. Each gives an `Estimate`, x with its derivative."""
