"""Integer decisions: the search for them, and the prices and regrets that follow."""
