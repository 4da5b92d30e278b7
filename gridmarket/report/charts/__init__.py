"""Charts: `contents` chooses them, `chart` describes one, and `draw_*` draw it."""
