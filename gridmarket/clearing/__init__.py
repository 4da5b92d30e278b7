"""One span of periods to its optimum: the limit loop, the search, prices, ties, diagnosis."""
