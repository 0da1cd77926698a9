"""Drawing code that several sections share.

These modules import matplotlib only inside functions. So a section may import them, and its sentences still
cost no more than pandas.
"""
