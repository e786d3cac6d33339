"""PSS/E's power flow data, versions 30 to 35.

`raw.py` and `rawx.py` turn a file into the `Records` of its sections, `reader.py` turns those into a case, and
`writer.py` puts a dispatch back into the file.
"""

from ccopf.network.case import Conventions

PSSE = Conventions("PSS/E", unrated="RATEA or RATE1 is 0", labels_loads=True)
