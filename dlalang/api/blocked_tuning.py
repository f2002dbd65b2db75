"""Tuning an operation: which algorithms enter the search, and what the search is told about them."""

from collections.abc import Callable, Sequence

from dlalang.api.sweep import Sweep
from dlalang.api.target import Candidate
from dlalang.blocked.compose import block_fallbacks
from dlalang.predict import tuning
from dlalang.predict.from_models import Prediction
from dlalang.predict.tuning import Choice

Predict = Callable[[Sequence[Candidate]], Sequence[Prediction]]


class Tuner:
    def __init__(self, problems: Sequence[dict[str, int]], fixed: set[str], predict: Predict) -> None:
        """`fixed` are the block sizes that the user has set."""
        self.problems, self.fixed, self.predict = problems, fixed, predict

    def promising(self, candidates: Sequence[Candidate], count: int) -> list[str]:
        """The best few for any problem after a first look, and all recursions, which gain most from a faster base."""
        chosen = {
            choice.algorithm for ranking in self._search(candidates, thorough=False) for choice in ranking[:count]
        }
        return [c.name for number, c in enumerate(candidates) if number in chosen or c.program.is_recursive]

    def winners(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        return self._as_candidates(candidates, [ranking[0] for ranking in self._search(candidates, thorough=True)])

    def _as_candidates(self, candidates: Sequence[Candidate], choices: Sequence[Choice]) -> list[Candidate]:
        rows: dict[int, list[dict[str, int]]] = {}
        for algorithm, problem, blocks in choices:
            rows.setdefault(algorithm, []).append(self.problems[problem] | dict(blocks))
        return [candidates[algorithm]._replace(sweep=Sweep.from_rows(values)) for algorithm, values in rows.items()]

    def _search(self, candidates: Sequence[Candidate], thorough: bool) -> list[list[Choice]]:
        def evaluate(choices: Sequence[Choice]) -> list[float]:
            predictions = self.predict(self._as_candidates(candidates, choices))
            algorithms = dict.fromkeys(choice.algorithm for choice in choices)
            medians = {a: iter(p.seconds[:, 1].tolist()) for a, p in zip(algorithms, predictions, strict=True)}
            return [next(medians[choice.algorithm]) for choice in choices]

        spaces = [
            tuning.Space(
                {block: int(values.columns[block][0]) for block in program.blocks},
                tuple(block for block in program.blocks if self.fixed.isdisjoint(block_fallbacks(block))),
                program.is_recursive,
                (len(program.blocks) == 2 and program.procedures[1].name.startswith(program.entry.name))
                or program.is_recursive,
            )
            for _, program, values in candidates
        ]
        return tuning.search(
            spaces, [max(problem.values(), default=0) for problem in self.problems], evaluate, thorough
        )
