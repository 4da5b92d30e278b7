"""Format 2 stated a second time: a plain program, random cases, and sums from the dispatch."""
