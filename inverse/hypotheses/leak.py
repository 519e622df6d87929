"""The moves that add, remove, split and shift leaks. A fit sums over their places, so it holds them apart."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from inverse.engine.climb import ANYWAY, Move
from inverse.hypotheses.explanation import NEW, OLD, REPAIRED, Explanation, SiteLeak, log_expected
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.frame import Frame
from inverse.hypotheses.hypothesis import MARGIN, Hypothesis
from inverse.hypotheses.posterior import HOT, loosened

NEAR_THING = 1.5  # log odds, by which a leak may lose to first order and still win in its own fit
BEYOND_DOUBT = 60.0  # log odds of a leak, that no larger error makes up for
SAME_FLOW = 0.15  # the share by which a leak's flow may change, for it to count as unmoved


class Leaks(Hypothesis):
    @classmethod
    def moves(cls, fit: Fit) -> Iterator[Move]:
        explanation = fit.explanation
        for age in (NEW, OLD, REPAIRED) if fit.frame.first_reading else (NEW,):
            found = fit.frame.scan(age, fit.leaks)
            site = int(found.log_odds.argmax())
            more = explanation.with_leak(SiteLeak(site, float(found.flow[site]), age))
            margin = fit.misleading(site) if age == NEW else MARGIN
            yield Move(age, found.total + log_expected(age, fit.leaks), more, margin=margin)
        for at, log_odds in enumerate(fit.log_odds):
            if log_odds < 0:
                yield Move(("drop", at), BEYOND_DOUBT - log_odds, explanation.without(at), NEAR_THING)

    @classmethod
    def rivals(cls, fit: Fit) -> Iterator[Move]:
        for at, log_odds in enumerate(fit.log_odds):
            if log_odds < BEYOND_DOUBT + (handicap := fit.handicap(at)):  # larger errors may do as well
                yield Move(("drop", at), -log_odds / BEYOND_DOUBT, fit.explanation.without(at), NEAR_THING, -handicap)
        yield from _splits(fit)
        if calm := _calmed(fit):
            yield from _hidden(fit, calm)
        if len(fit.new_leaks) > 1:
            # Several leaks can hold each other in a wrong place. Loosen the linearisation, and see where they go.
            frame = loosened(fit, fit.frame, [None] * len(fit.leaks), HOT, np.random.default_rng(0))
            if not fit.has_like_leaks(moved := frame.settled(fit.explanation), SAME_FLOW):
                yield Move(("loosen", *(leak.site for leak in moved.leaks)), 0.0, Fit.within(frame, moved), ANYWAY)


def _splits(fit: Fit) -> Iterator[Move]:
    """Errors that were fitted about one leak tell against two in its place."""
    for at, leak in enumerate(fit.leaks):
        if leak.age == NEW:
            log_odds, found = fit.frame.split(fit.leaks, at, np.random.default_rng(0))
            leaks = (*fit.explanation.without(at).leaks, *(SiteLeak(site, leak.flow / 2) for site in found.likeliest))
            slack = NEAR_THING * (len(fit.leaks) > 1)
            yield Move(("split", at), log_odds, replace(fit.explanation, leaks=leaks), slack, fit.misleading(leak.site))


def _calmed(fit: Fit) -> Explanation | None:
    """With the errors that can pass for a leak at their usual sizes, if any has grown well beyond that."""
    model, sizes = fit.model, fit.explanation.sizes
    hiding = (effect for effect in model.effects if effect.hides_leaks and effect.name not in model.fixed)
    usual = {effect.name: model.usual(effect) for effect in hiding}
    grown = {name: size for name, size in usual.items() if sizes.get(name, 0) > 2 * size}
    return fit.explanation.with_sizes(**grown) if grown else None


def _hidden(fit: Fit, calm: Explanation) -> Iterator[Move]:
    """Errors that have grown can hide a leak, or explain a part of one and so hold it in a wrong place."""
    frame = Frame(fit.frame.stage, calm)
    if (found := frame.scan(NEW, calm.leaks)).total > MARGIN:
        site = int(found.log_odds.argmax())
        margin = fit.misleading(site)
        yield Move("hidden", margin, frame.settled(calm.with_leak(SiteLeak(site, 0.0))), margin=margin)
    if fit.leaks and not fit.has_like_leaks(moved := frame.settled(calm), SAME_FLOW):
        yield Move("calm", 0.0, moved, 2 * NEAR_THING)
