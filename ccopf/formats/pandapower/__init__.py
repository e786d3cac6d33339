"""A pandapower network to a Case, read as pandapower's own OPF reads it. docs/pandapower.md lists the differences."""

from ccopf.formats.pandapower.convert import case_from_net
from ccopf.formats.pandapower.sgens import take_sgens

__all__ = ["case_from_net", "take_sgens"]
