"""Whatever clears more than once. Each study is one function that returns a Result."""
