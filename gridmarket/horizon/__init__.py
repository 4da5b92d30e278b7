"""How a long case is cut and run: independent periods, rolling windows, workers, checkpoints."""
