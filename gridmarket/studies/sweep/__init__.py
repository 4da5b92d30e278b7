"""One market cleared over a range of values."""
