"""How much new load or generation a bus can take."""
