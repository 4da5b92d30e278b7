"""Financial transmission rights."""
