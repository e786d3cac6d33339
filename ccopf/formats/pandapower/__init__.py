"""A pandapower network to a Case, read as pandapower's own OPF reads it. docs/pandapower.md lists the differences."""
