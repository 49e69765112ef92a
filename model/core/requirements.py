"""What a spec asks of one core, still in physical units.

This is the first of the four steps from a spec to a core's integers:

1. `Requirements` gathers the gains and the scales.
2. demands.py says what range and precision each coefficient needs.
3. configure.py chooses the formats and the structure, which give a `CoreConfig`.
4. quantise.py rounds any set of gains to those formats.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pidfpga.model.controllers.law import Law
from pidfpga.model.fixed.scale import Scale
from pidfpga.model.spec.sections import Spec

from .config import TRACKING_DELAY, highest_tracking_gain


@dataclass(frozen=True)
class Requirements:
    """The gains and signals that one core must be able to hold.

    Attributes
    ----------
    law
        The gains of [controller].
    others
        Those of the schedule's rows and of the channels, where they differ from these.
    input, output
        The scales of y and of u.
    tracking_delay
        Samples by which back-calculation would act late.
    """

    spec: Spec
    law: Law
    others: tuple[Law, ...]
    input: Scale
    output: Scale
    tracking_delay: int

    @classmethod
    def of(
        cls, spec: Spec, laws: Sequence[Law], scales: tuple[Scale, Scale], clocks: int
    ) -> "Requirements":
        """The requirements for `laws`, of which [controller]'s is the first.

        `scales` are those of y and u. `clocks` is the least number of clocks between two samples.
        """
        law = laws[0]
        others = tuple(each for each in laws[1:] if each != law)
        if not law.Kd:
            # Its own Tf means nothing, so the filter is sized for a law that has a derivative.
            law = replace(law, Tf=next((each.Tf for each in others if each.Kd), law.Tf))
        delay = TRACKING_DELAY if clocks <= TRACKING_DELAY else 0
        return cls(spec, law, others, *scales, delay)

    @property
    def laws(self) -> tuple[Law, ...]:
        """Every set of gains that the spec gives."""
        return (self.law, *self.others)

    @property
    def tunable(self) -> bool:
        """Whether the coefficients can change while the core runs."""
        return self.spec.hardware.coefficients != "fixed"

    @property
    def highest_tracking_gain(self) -> float:
        """The most that back-calculation's kb = Ts / Tt may be."""
        return highest_tracking_gain(self.tracking_delay)
