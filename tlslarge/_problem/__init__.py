"""C = [A b], checked, scaled and counted."""
