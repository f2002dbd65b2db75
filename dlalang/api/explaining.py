"""Why a prediction is what it is, as plain data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dlalang.api.blocked_target import BlockedTarget
from dlalang.api.contraction_target import ContractionTarget
from dlalang.api.target import Candidate
from dlalang.models.pieces import MEDIAN
from dlalang.predict import from_models
from dlalang.predict.distances import access_distances
from dlalang.predict.estimators import ESTIMATORS
from dlalang.program.expand import expand
from dlalang.program.graph import critical_path, dependencies

Record = dict[str, Any]


def explain_blocked(target: BlockedTarget, candidates: Sequence[Candidate]) -> list[Record]:
    catalogue, caches = target._options.catalogue, target._options.cache_sizes
    timed = from_models.time_calls(target._requests(candidates), catalogue, target._estimator())
    records = []
    for number, (name, program, sweep) in enumerate(candidates):
        trace = expand(program, sweep.columns, regions=True)
        graph = dependencies(trace)
        seconds = np.zeros(int(trace.counts.sum()))
        for (request, batch, _, chosen, _), times, *_ in timed:
            if request == number:
                seconds[batch.position[chosen]] += times[:, MEDIAN]
        seconds *= catalogue.profile().interrupted(seconds.sum(keepdims=True))
        accesses = dict(zip(map(id, trace.batches), access_distances(program, sweep.columns, trace), strict=True))
        calls = []
        for position, (batch, column) in enumerate(trace.in_order()):
            if position not in graph:
                continue
            call, (sizes, distances) = batch.call, accesses[id(batch)]
            near, inside = (
                ESTIMATORS["smooth"].in_cache(distances[:, column], cache).tolist() for cache in caches[-2:]
            )
            columns = zip(
                call.kernel.operands,
                sizes[:, column].tolist(),
                distances[:, column].tolist(),
                inside,
                near,
                strict=False,
            )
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
                    "operands": [
                        {"name": o.name, "bytes": b, "distance": d, "weight": w, "inner_weight": i}
                        for o, b, d, w, i in columns
                    ],
                }
            )
        path = critical_path(graph, seconds.tolist())
        records.append(
            {
                "algorithm": name,
                "sizes": sweep.only("explain"),
                "seconds": float(seconds.sum()),
                "kernels": _by_kernel(calls),
            }
            | {"critical_path": path, "critical_seconds": float(seconds[path].sum()), "calls": calls}
        )
    return records


def explain_contraction(target: ContractionTarget, candidates: Sequence[Candidate]) -> list[Record]:
    records = []
    for (name, _, sweep), prediction in zip(candidates, target._predictions(candidates), strict=True):
        total = sum(share.weight for share, _ in prediction.parts)
        benchmarks = [
            {
                "kernel": share.call,
                "situation": share.situation,
                "setup": share.setup,
                "distances": dict(share.distances),
            }
            | {"count": share.weight, "weight": share.weight / total, "each": each, "seconds": share.weight * each}
            for share, each in prediction.parts
        ]
        summary = {"algorithm": name, "sizes": sweep.only("explain"), "seconds": float(prediction.seconds[MEDIAN])}
        records.append(summary | {"kernels": _by_kernel(benchmarks), "benchmarks": benchmarks})
    return records


def _by_kernel(parts: Sequence[Record]) -> list[Record]:
    kernels: dict[str, Record] = {}
    for part in parts:
        entry = kernels.setdefault(
            part["kernel"], {"kernel": part["kernel"], "calls": 0, "seconds": 0.0, "flops": 0.0, "bytes": 0.0}
        )
        entry["calls"] += part.get("count", 1)
        entry["seconds"] += part["seconds"]
        entry["flops"] += part.get("flops", 0)
        entry["bytes"] += sum(operand["bytes"] for operand in part.get("operands", ()))
    return sorted(kernels.values(), key=lambda entry: -entry["seconds"])
