"""Tightens limits for what the linearisation leaves out."""
