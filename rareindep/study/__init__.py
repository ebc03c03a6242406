"""The paper: data sets, simulation designs, tables, figures and the comparison."""
