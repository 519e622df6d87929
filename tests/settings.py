from dataclasses import replace

from inverse.forward import blocks
from inverse.tasks.city import cuts


def with_blocks(patch, **changes):
    patch.setattr(blocks, "BLOCKING", replace(blocks.BLOCKING, **changes))


def with_coarse_blocks(patch):
    """As coarse as a large network's, which is quicker."""
    with_blocks(patch, cells=100, derivatives=16_000, every_row=0)


def with_cuts(patch, **changes):
    patch.setattr(cuts, "CUTTING", replace(cuts.CUTTING, **changes))
