"""What is traded: the welfare problem in cvxpy, the plug-in interface, and compiling."""
