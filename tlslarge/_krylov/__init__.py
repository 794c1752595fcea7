"""The recurrences, each written once, and the enclosure that is read from them."""
