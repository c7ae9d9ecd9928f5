"""The model of a stack: a background from each cell's other dates, and a warped process on what is left.

A *cube* has the shape (dates, rows, columns). Bands take the place of dates in a stack that has no times.
`model.py` puts the steps together, and docs/series-model.md gives their mathematics.
"""
