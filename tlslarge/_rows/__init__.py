"""The checked problem (A, b). All access to its m rows goes through here."""
