"""The welfare problem in cvxpy, the network models, the solve loop and pricing."""
