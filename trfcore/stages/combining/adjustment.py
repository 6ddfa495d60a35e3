"""The adjustment that joins stacks: its unknowns, its inputs and its solution.

Each input is l + v = A dx + D p, with dx the corrections to the combined frame's vectors:

    a stack:      its vectors     = the frame's + E p,           p its Helmert parameters
    a local tie:  its positions   = X + (t - t0) V + T (+ R x X), T and R its own
    a co-motion:  zero            = V - the site's V,            likewise for periodic terms
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from trfcore.arrays import Floats, Ints
from trfcore.normals.adjustment import Input, InputSum, per_axis, selection, triples
from trfcore.normals.equations import Conditions, Estimate
from trfcore.normals.frame import position_design
from trfcore.stages.combining.link_equations import LinkEquations
from trfcore.stages.combining.links import Links
from trfcore.stages.combining.pole import PoleTie
from trfcore.stages.combining.techniques import StackedTechniques
from trfcore.stages.combining.transformations import MeanZero, Transformations
from trfcore.stages.datum.conditions import Layout


class CombinedAdjustment:
    """The inputs and unknowns for the listed vectors. Exactly shared vectors are one unknown.

    `variances` are the techniques' variance factors, and `scales` those of the kinds of link.
    """

    def __init__(
        self,
        stacks: StackedTechniques,
        links: Links,
        vectors: Ints,
        means: Sequence[MeanZero],
        pole: PoleTie | None = None,
        tie_rotations: bool = False,
    ) -> None:
        self._stacks, self._links = stacks, links
        leader = np.arange(len(stacks.origin))
        for equal in links.shared if links.exact else ():
            leader[equal] = equal[0]
        leaders, numbers = np.unique(leader[vectors], return_inverse=True)
        #: Each of the stacks' vectors' row among the unknowns; -1 if it was not listed.
        self.unknown = np.full(len(leader), -1)
        self.unknown[vectors] = numbers
        self.apriori = stacks.layout.vectors[leaders]

        self._own = {name: vectors[stacks.technique[vectors] == name] for name in stacks.frames}
        self._techniques = {
            name: self._technique_input(name, own) for name, own in self._own.items()
        }
        self.inputs = list(self._techniques.values())
        self.links = LinkEquations(
            stacks, links, self.unknown, self.apriori, self.positions, tie_rotations
        )
        self._sum = InputSum(
            self.inputs, stacks.layout.parameters[triples(leaders)], self.apriori.ravel()
        )
        shares = {name: pole.on(name, self._own[name]) for name in pole.shares} if pole else {}
        self.transformations = Transformations(
            self._techniques, means, shares, pole.values if pole else np.zeros(0)
        )

    @cached_property
    def layout(self) -> Layout:
        """The combined frame's. Meaningful only if all vectors were listed."""
        segments, periodic = self._stacks.segments, self._stacks.layout.periodic
        segments = segments.assign(velocity=self.unknown[segments["velocity"]])
        source = segments["velocity_source"]
        # A velocity that nothing gave in its stack has one now if its site has.
        site = np.arange(len(self.unknown))
        for equal in self._links.shared:
            site[equal] = equal[0]
        sites = site[self._stacks.segments["velocity"]]
        measured = (source == "estimated").groupby(sites).transform("any")
        segments["velocity_source"] = source.mask(measured & (source != "estimated"), "site")
        return Layout(
            segments, periodic.assign(cosine=self.unknown[periodic["cosine"]]), self.apriori
        )

    def _technique_input(self, name: str, vectors: Ints) -> Input:
        weighted = self._stacks.weighted(name, vectors)
        misclosure = self._stacks.layout.vectors[vectors] - self.apriori[self.unknown[vectors]]
        design = per_axis(selection(self.unknown[vectors], len(self.apriori)))
        return Input(
            misclosure.ravel(), weighted.weight, misclosure.size, design, weighted.directions
        )

    def positions(self, segments: Ints, epoch: ArrayLike) -> sparse.csr_array:
        """The linear positions of listed segments at an epoch, as a design on the unknowns."""
        design = position_design(self._stacks.segments, segments, epoch, len(self.unknown))
        entries = design.data, self.unknown[design.indices], design.indptr
        return sparse.csr_array(entries, (len(segments), len(self.apriori)))

    def solve(
        self, variances: Floats, scales: Mapping[str, Floats], conditions: Sequence[Conditions] = ()
    ) -> Estimate:
        """Adjust, under further conditions on the unknowns. May raise `UndeterminedError`."""
        normals = self._sum.under(variances)
        self.links.add_to(normals, scales)
        every = [self.transformations.conditions(variances), *conditions]
        return normals.solve(Conditions.join(every, self.apriori.size))
