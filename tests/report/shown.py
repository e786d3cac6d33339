"""Reads the figures back out of a report's tables and charts."""

import numpy as np


def by_heading(sections):
    """Each table as a list of rows, by column."""
    return {
        section.heading: [dict(zip(section.table[0], row, strict=True)) for row in section.table[1:]]
        for section in sections
        if section.table
    }


def number(cell):
    return float(cell.replace(",", ""))


def steps(axes, label):
    """A curve's height in each period."""
    return next(line for line in axes.lines if line.get_label() == label).get_ydata()[::2]


def band(axes, label):
    """A filled area's lower and upper edge in each period."""
    points = next(area for area in axes.collections if area.get_label() == label).get_paths()[0].vertices[:-1]
    lower, upper = np.split(points[:, 1], 2)
    return lower[1::2], upper[:0:-1][::2]
