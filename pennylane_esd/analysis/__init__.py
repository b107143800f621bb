"""How far to trust a result. This uses the other parts of the package; none of them uses it."""
