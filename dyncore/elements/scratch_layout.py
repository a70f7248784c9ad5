"""Which components of a domain's scratch memory each part of a step takes.

Transport has all of it in its turn. The regions below must leave room for
one another.
"""

COMPONENTS = 18

#: The filtered wind, which outlasts the M2 solve in the components before it, and its making.
FILTERED = range(6, 9)
FILTER_WORK = range(FILTERED.stop, FILTERED.stop + 3)

#: What transport leaves behind: its result, in one of two fields, and the mass flux.
TRANSPORTED = range(13)
#: What ρ and θ lack. It is made from those, and used up before the first mixed solve.
LACKING = range(TRANSPORTED.stop, TRANSPORTED.stop + 2)
#: The known momentum. It is made from them too, and lasts through the mixed solves.
KNOWN = range(LACKING.stop, COMPONENTS)

#: The mixed solver's vectors, and the finest multigrid level's spare field.
MIXED_VECTORS = range(13)
MULTIGRID_SPARE = range(MIXED_VECTORS.stop, MIXED_VECTORS.stop + 1)
