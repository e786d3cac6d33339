"""CGMES, UCTE and XIIDM, through pypowsybl.

`files.py` checks a file and has pypowsybl load it. `reader.py` makes the case, from `nodes.py`, `branches.py` and
`injections.py`. All read pypowsybl's tables in kV, ohms and siemens.
"""
