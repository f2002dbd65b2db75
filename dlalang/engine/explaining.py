"""Why a prediction is what it is, as plain data."""

from collections.abc import Sequence
from typing import Any

from dlalang.engine import predicting
from dlalang.engine.timelines import timeline
from dlalang.models.pieces import MEDIAN
from dlalang.predict import from_models
from dlalang.predict.distances import access_distances
from dlalang.predict.estimators import ESTIMATORS
from dlalang.program.expand import expand
from dlalang.program.graph import critical_path, dependencies
from dlalang.sources.source import Candidate, Source
from dlalang.sources.sweep import Sweep

Record = dict[str, Any]
_OF_OPERAND = ("name", "bytes", "distance", "weight", "inner_weight")


def explain(source: Source, sweep: Sweep) -> list[Record]:
    """The fastest algorithm first."""
    records = (_of_nests if source.is_nest else _of_calls)(source, source.candidates(sweep))
    return sorted(records, key=lambda record: record["seconds"])


def _of_calls(source: Source, candidates: Sequence[Candidate]) -> list[Record]:
    catalogue, caches = source.options.catalogue, source.options.cache_sizes
    requests = predicting.requests(source, candidates)
    timed = from_models.time_calls(requests, catalogue, predicting.estimator(source))
    records = []
    for number, ((name, program, sweep, _), request) in enumerate(zip(candidates, requests, strict=True)):
        trace = expand(program, sweep.columns, regions=True)
        graph, own = dependencies(trace), [times for times in timed if times.demand.request == number]
        seconds = from_models.by_position(trace, own)
        seconds *= catalogue.profile().interrupted(seconds.sum(keepdims=True))
        accesses = dict(zip(map(id, trace.batches), access_distances(program, sweep.columns, trace), strict=True))
        calls = []
        for position, (batch, column) in enumerate(trace.in_order()):
            if position not in graph:
                continue
            call, (sizes, distances) = batch.call, accesses[id(batch)]
            far = distances[:, column]
            inside, near = (ESTIMATORS["smooth"].in_cache(far, cache).tolist() for cache in (caches[-1], caches[-2]))
            names = (operand.name for operand in call.kernel.operands)
            operands = zip(names, sizes[:, column].tolist(), far.tolist(), inside, near, strict=False)
            named = {size: int(values[column]) for size, values in batch.named_sizes().items()}
            calls.append(
                {
                    "position": position,
                    "kernel": call.label(program.dtype),
                    "update": call.source,
                    "sizes": named,
                    "seconds": float(seconds[position]),
                    "flops": float(call.kernel.count_flops(call.flags, named, program.dtype)),
                    "after": sorted(graph.predecessors(position)),
                    "operands": [dict(zip(_OF_OPERAND, operand, strict=True)) for operand in operands],
                }
            )
        path = critical_path(graph, seconds.tolist())
        critical = {"critical_path": path, "critical_seconds": float(seconds[path].sum())}
        records.append(_summary(name, sweep, seconds.sum(), calls) | critical | {"calls": calls})
        if graphs := from_models.scheduled(request, trace, seconds):
            schedule = timeline(trace, seconds, graphs, request.cores)
            records[-1] |= {"seconds": schedule["seconds"], "schedule": schedule}
    return records


def _of_nests(source: Source, candidates: Sequence[Candidate]) -> list[Record]:
    records = []
    for (name, _, sweep, _), prediction in zip(candidates, predicting.by_benchmarks(source, candidates), strict=True):
        total = sum(share.weight for share, _ in prediction.parts)
        benchmarks = [
            {"kernel": s.call, "situation": s.situation, "setup": s.setup, "distances": dict(s.distances)}
            | {"count": s.weight, "weight": s.weight / total, "each": each, "seconds": s.weight * each}
            for s, each in prediction.parts
        ]
        records.append(_summary(name, sweep, prediction.seconds[MEDIAN], benchmarks) | {"benchmarks": benchmarks})
    return records


def _summary(name: str, sweep: Sweep, seconds: float, parts: Sequence[Record]) -> Record:
    kernels: dict[str, Record] = {}
    for part in parts:
        entry = kernels.setdefault(
            part["kernel"], {"kernel": part["kernel"], "calls": 0, "seconds": 0.0, "flops": 0.0, "bytes": 0.0}
        )
        entry["calls"] += part.get("count", 1)
        entry["seconds"] += part["seconds"]
        entry["flops"] += part.get("flops", 0)
        entry["bytes"] += sum(operand["bytes"] for operand in part.get("operands", ()))
    by_time = sorted(kernels.values(), key=lambda entry: -entry["seconds"])
    return {"algorithm": name, "sizes": sweep.only("explain"), "seconds": float(seconds), "kernels": by_time}
