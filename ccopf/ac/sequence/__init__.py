"""Sequential convex programming: the loop, and the parts of one step."""
