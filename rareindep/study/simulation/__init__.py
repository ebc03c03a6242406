"""The paper's simulations: the grid, the designs, the replications and their summary."""
