"""A fit to a large log: candidates from a model of it, and the best of them that unseen rows favour."""

import time
from dataclasses import replace
from functools import cache

from numpy.random import Generator

from offce.common.progress import Progress
from offce.fitting.candidates import Candidates
from offce.fitting.choice import boldest, handed_over, preferred, risks
from offce.fitting.found import OWN_VISITS, Found
from offce.fitting.inputs import Method, Request
from offce.fitting.kinds import kinds_for
from offce.fitting.models import Models
from offce.fitting.tasks import judging_task, own_visits_matter, task_of
from offce.learn.base import Point
from offce.logs.log import Log
from offce.model.exploration import fixedness
from offce.policies.policy import Policy
from offce.task import Objective
from offce.verdicts.advice import for_bolder, untried
from offce.verdicts.by_features import linear_diagnostics
from offce.verdicts.by_model import gain_by_model
from offce.verdicts.gain import Gain
from offce.verdicts.split import seen_rows, too_short
from offce.verdicts.verdict import Verdict, too_short_verdict, verdict_of

NOT_TAKEN = (
    " The boldest candidate is {}. The models that made it rate it highest, "
    "but it has no clear lead over a simpler one, or strays too far from the log."
)


def in_a_model(log: Log, request: Request, method: Method, rng: Generator, progress: Progress) -> Found:
    started, seen = time.perf_counter(), seen_rows(log, request.gamma)
    if method.weighting == "auto":
        method = replace(method, weighting="target" if own_visits_matter(log, request) else "behaviour")
    task, features = judging_task(log, request)
    if request.policy not in ("auto", "network"):  # a class that cannot serve is refused before any training
        task_of(log, request, replace(kinds_for(log, request), features="constant"))
    models = Models(log, seen, request.gamma, task.objective, method, rng, progress)
    contest, witness = Candidates(models, request, method, rng, progress), models.judge(int(method.history))
    made, scores, names = contest.made, contest.scores, (log.state_names, log.state_categories, log.action_names)
    policies = [Policy(each.policy_class, each.w, *names) for each in made]
    fixed = fixedness(log)

    @cache
    def gain_of(place: int, objective: Objective = task.objective, whole_episodes: bool = False) -> Gain:
        progress("Testing a candidate on rows that it never saw", 0.04)
        corrected = witness(made[place].policy_class, made[place].w, objective, whole_episodes)
        return gain_by_model([corrected], fixed)

    def favoured(place: int) -> bool:
        own_gain = min(scores[place].seen - scores[0].seen, scores[place].unseen - scores[0].unseen)
        return gain_of(place).favoured(models.narrowness, own_gain if method.weighting == "target" else None)

    place, wanted, bold = (
        handed_over(scores, contest.clones, favoured, gain_of),
        preferred(scores),
        boldest(scores),
    )
    gain = gain_of(place)
    policy = replace(policies[place], values=gain.values())

    def judge(confidence: float) -> Verdict:
        if too_short(log, task.gamma):
            verdict = too_short_verdict(task, log, confidence, 1, gain.estimate, gain.behaviour_estimate)
        else:
            risk = risks(scores)[place]
            verdict = verdict_of(task, log, gain, confidence, risk, lambda whole: gain_of(place, Objective(), whole))
            unseen = log.subset(~seen).sample(models.effort.tested_rows)
            figures = linear_diagnostics(task, unseen, policy, rng, 1 - (1 - confidence) * risk)
            verdict = replace(verdict, diagnostics=figures | verdict.diagnostics)
            if verdict.advice and place < contest.clones <= wanted:
                verdict = replace(
                    verdict, advice=for_bolder(log, gain_of(wanted), 1 - (1 - confidence) * risks(scores)[wanted])
                )
        if verdict.verdict == "inconclusive":
            who = "the policy" if (wanted or bold) == place else "a bolder candidate"
            verdict = replace(verdict, advice=verdict.advice + untried(log, policies[wanted or bold], who))
        return verdict.noting(*[OWN_VISITS] * (method.weighting == "target"))

    choice = f"Of {len(made)} candidates, the policy is {made[place].name}."
    if place != wanted:
        why = "do not prove" if favoured(wanted) else "do not favour"
        choice += f" The models prefer {made[wanted].name}, but the unseen rows {why} it."
    if bold not in (place, wanted):
        choice += NOT_TAKEN.format(made[bold].name)
    settings = {
        "policy": made[place].kind,
        "features": features,
        "weighting": method.weighting,
        "searched_transitions": int(seen.sum()),
        "candidate": made[place].name,
    }
    return Found(
        [Point(len(made), time.perf_counter() - started, policy, scores[place].seen)],
        "best_candidate" if place else "no_estimated_gain",
        {"behaviour_estimate": scores[0].seen},
        evaluator="model",
        judge=judge,
        settings=settings,
        candidate=policies[bold],
        choice=choice + " It is also the boldest." * (bold == place),
        accuracy=models.accuracy(),
    )
