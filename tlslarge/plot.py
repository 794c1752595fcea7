"""Figures of results. They need Matplotlib, the extra `plot`."""
