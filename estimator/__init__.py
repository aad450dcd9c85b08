"""Dataset to solution. Nothing here may see a scenario, a seed or the truth."""
