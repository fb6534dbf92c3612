"""Turns a plan into a result: it runs the chains on the threads of all ranks, and saves checkpoints."""

from contextlib import closing
from dataclasses import replace

from .._base import blas
from .._results.result import Result, with_notes
from .._sampling.checkpoints.record import Record
from .._sampling.checkpoints.saver import Saver
from .._sampling.engine import Engine, SamplingEngine
from .._sampling.passes import PassEngine
from .._sampling.ranks import Ranks
from .._sampling.run import Run
from .._sampling.signals import HeldTermination
from .._sampling.spread import Cluster, dismiss, serve
from .._sampling.summary import summarise
from .._sampling.summing import Pieces, SummingEngine, cost_left
from .._sampling.terms import Plan
from .._sampling.workers import Threads, Workers, sampling_work
from .progress import Watcher


def sample(
    plan: Plan, record: Record, ranks: Ranks, threads: int, saver: Saver | None, watcher: Watcher
) -> Result | None:
    """Sample from the state in `record` until its goal is met. Ranks other than the first return None."""
    first, goal = record.run, record.goal
    pieces = Pieces(plan.sums, first) if plan.sums else None
    thread_counts = ranks.gather(threads)
    with closing(
        Threads(pieces or sampling_work(plan.samplers, first.seed), 1 if plan.passes else threads)
    ) as own:
        if not ranks.leads:
            serve(ranks, own)
            return None
        engine = _engine(plan, record, pieces, ranks)
        workers = (
            Cluster(ranks, own, [1] * ranks.size if plan.passes else thread_counts) if ranks.peers else own
        )
        is_exact = pieces and not (goal.target_error and first.sums[0].guided)
        watcher.began_sampling(cost_left(first.sums) if is_exact else None, sum(thread_counts))
        if saver:
            saver.start(record)
            _sample_and_save(engine, workers, saver, watcher)
        else:
            engine.sample(workers, lambda _: watcher.sampled(engine.progress()))
        dismiss(ranks)
    notes = {"MPI ranks": f"{ranks.size}, with {sum(thread_counts)} threads in all"} if ranks.peers else {}
    return with_notes(_result(record, engine.run, saver), notes | {"BLAS": blas.description()})


def _engine(plan: Plan, record: Record, pieces: Pieces | None, ranks: Ranks) -> Engine:
    if pieces:
        return SummingEngine(record.run, record.goal, pieces, plan.free_cost)
    if plan.passes:
        return PassEngine(record.run, record.goal, plan.passes, ranks.size)
    return SamplingEngine(record.run, record.goal)


def _sample_and_save(engine: Engine, workers: Workers, saver: Saver, watcher: Watcher) -> None:
    """Sample with regular saves, and save once more on any exit, be it an exception or a signal."""

    def tick(run: Run) -> None:
        if termination.pending:
            saver.save(run)
            termination.release()
        saver.save_if_due(run)
        watcher.sampled(engine.progress())

    with HeldTermination() as termination:
        try:
            engine.sample(workers, tick)
        finally:
            saver.save(engine.run)


def _result(record: Record, run: Run, saver: Saver | None) -> Result:
    """Return the result of `run`, with warnings about the time limit and the checkpoint."""
    goal, first = record.goal, record.run
    warnings = [saver.earlier.damage if saver.earlier else None, saver.failure] if saver else []
    if not goal.reached(run):
        cure = "Run the job again to go on" if saver else "Raise max_time"
        warnings.append(
            f"Sampling stopped at the time limit of {goal.max_time:g} s, short of {goal}. {cure}."
        )
    if goal.steps is not None and run.sampler_steps > goal.steps:
        warnings.append(f"The checkpoint already held {run.sampler_steps:,} steps, and all of them are used.")
    if first.steps:
        run = replace(run, notes=run.notes | {"resumed at": f"{first.steps:,} steps"})
    return summarise(run, record.identity, goal.reached(run), [text for text in warnings if text])
