"""A Numba compiler whose code gives Python's value or raises, so that its caller can ask Python.

Numba's integers wrap at 64 bits, its `math` never raises, and some of its casts and random variates are not Python's.
`guards` and `variates` test for these at run time, `refusals` finds what cannot be tested for, and `growth` tells the
functions in which an integer could overflow at all. They read a function through `statements` and `origins`, and
`pipeline` puts them into Numba's own compiler.
"""
