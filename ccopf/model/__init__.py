"""Network, uncertainty and ε in; limits, cost, risks and prices out."""
