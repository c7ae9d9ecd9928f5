"""How likely each observed cell is to be *spoiled*: hazy, shadowed or cloudy, though no mask says so.

`chain.py` weighs each cell's history, `contrast.py` asks whether the ground's detail shows on a date, and
`screen.py` joins those with what the neighbouring cells and the mask say.
"""
