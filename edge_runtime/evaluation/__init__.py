"""How good a forecast was: targets, metrics, error grids, simple baselines and speed."""
