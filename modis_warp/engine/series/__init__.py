"""The model of a stack: a background from each cell's other dates, and a warped process on what is left.

A *cube* is one band of a stack, (dates, rows, columns). In a single image, bands take the place of dates.
`model.py` puts the steps together, `tuning.py` holds their constants, and docs/series-model.md gives their
mathematics.
"""
