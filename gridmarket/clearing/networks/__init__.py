"""Network models. They differ only in what limits the net injections."""
