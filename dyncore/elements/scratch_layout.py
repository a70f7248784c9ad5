"""Which components of a domain's scratch memory each part of a step takes.

The M2 solve and transport have all of it in their turns. The regions below must leave room for
one another.
"""

COMPONENTS = 18

#: What transport leaves behind: its result, in one of two fields, and the mass flux.
TRANSPORTED = range(13)
#: What ρ and θ lack. It is made from those, and used up before the first mixed solve.
LACKING = range(TRANSPORTED.stop, TRANSPORTED.stop + 2)
#: The known momentum. It is made from them too, and lasts through the mixed solves.
KNOWN = range(LACKING.stop, COMPONENTS)

#: The mixed solver's vectors, and the finest multigrid level's spare field.
MIXED_VECTORS = range(13)
MULTIGRID_SPARE = range(MIXED_VECTORS.stop, MIXED_VECTORS.stop + 1)
