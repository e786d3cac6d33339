"""The small part of the MATLAB language that case files use. It is interpreted, never executed."""
