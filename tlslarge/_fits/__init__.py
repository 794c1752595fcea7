"""Solutions under noise levels and regularization, and their derivative."""
