"""The AC network, its power flow and the quantities that have limits."""
