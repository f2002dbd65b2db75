"""What the page can ask for. Each public method is one request, with its fields as arguments."""

import shutil
import threading
from pathlib import Path
from typing import Any

from dlalang import fence, files, limits, places
from dlalang.dtypes import DType
from dlalang.editing import words
from dlalang.errors import InputError, suggestion
from dlalang.experiments import definition, stored
from dlalang.experiments.fanout import Fanout
from dlalang.experiments.routines import routine_names
from dlalang.native import blas_search
from dlalang.report.page import Section, section
from dlalang.sources.modules import library_names
from dlalang.workbench import algorithms, call_forms, experiment_forms
from dlalang.workbench.experiment_forms import Settings
from dlalang.workbench.folder import ALGORITHMS, EXPERIMENTS, RESULTS, Folder, save, stamp
from dlalang.workbench.jobs import Jobs
from dlalang.workbench.rewriting import rewritten

Answer = dict[str, Any]
_SAMPLES = ".samples.jsonl"


def constants(folder: Folder) -> Answer:
    """What the page knows from the start."""
    return {
        "folder": folder.root.name,
        "routines": routine_names(),
        "operations": library_names(),
        "libraries": [name for name in blas_search.NAMES if blas_search.find(name)],
        "has_slurm": bool(shutil.which("sbatch")),
        "words": {"keyword": words.KEYWORDS, "type": (*words.TYPES, *words.CONSTANTS), "function": words.FUNCTIONS},
    }


class Actions:
    def __init__(self, folder: Folder) -> None:
        self._folder, self._jobs = folder, Jobs(folder.root)
        self._checking = threading.Lock()
        """Checked modules share the library's, and add to them."""

    def files(self) -> Answer:
        kinds = {"experiments": EXPERIMENTS, "algorithms": ALGORITHMS, "results": RESULTS}
        return {kind: self._folder.listing(endings) for kind, endings in kinds.items()}

    def job(self) -> Answer:
        return self._jobs.status()

    def stop(self) -> Answer:
        return self._jobs.stop()

    # Experiments

    def open_experiment(self, name: str) -> Answer:
        path = self._folder.path(name, EXPERIMENTS)
        settings = definition.read(path).settings
        if settings["name"] == path.stem:
            del settings["name"]
        return {"settings": settings, "text": files.plain(files.read_text(path)), "stamp": stamp(path)}

    def save_experiment(self, name: str, settings: Settings, text: str, known: str, replaces: bool) -> str:
        """`text` is that of the file as it was opened."""
        experiment_forms.checked(settings, path := self._folder.path(name, EXPERIMENTS))
        return save(path, rewritten(text, settings), known, replaces)

    def form(self, name: str, settings: Settings) -> Answer:
        path = self._folder.path(name, EXPERIMENTS)
        with self._checking:
            form = experiment_forms.form(settings, path)
        *earlier, _ = self._folder.numbered(path, _SAMPLES)
        if earlier and "samples" in form:
            last = self._folder.path(self._folder.name(earlier[-1]), RESULTS)
            if experiment_forms.is_unfinished(last, experiment_forms.checked(settings, path), form["samples"]):
                form["resumes"] = self._folder.name(last)
        return form

    def new_series(self, name: str, subject: str, size: str) -> Settings:
        with self._checking:
            return experiment_forms.new_series(subject.strip(), size, self._folder.path(name, EXPERIMENTS).parent)

    def change_call(self, call: str, parameter: str, value: str) -> str:
        return call_forms.changed_call(call, parameter, value)

    def run(self, name: str, settings: Settings, jobs: int | None, slurm: str | None, resumes: str | None) -> Answer:
        """The samples go to a new file, unless one is resumed."""
        path = self._folder.path(name, EXPERIMENTS)
        experiment_forms.checked(settings, path)
        Fanout.of(jobs, slurm)
        output = self._folder.path(resumes, RESULTS) if resumes else self._folder.numbered(path, _SAMPLES)[-1]
        fence.inside(output.with_name(f"{output.name}.jobs"), self._folder.root)
        asked = {"kind": "experiment", "settings": settings, "path": str(path), "output": str(output)}
        return self._jobs.start(asked | {"jobs": jobs, "slurm": slurm}, output=self._folder.name(output))

    # Results

    def results(self, names: list[str]) -> Section:
        """In one chart."""
        found = {name: stored.read(self._folder.path(name, RESULTS)) for name in names}
        points = []
        for name, one in found.items():
            prefix = name.removesuffix(Path(name).suffix).removesuffix(".samples") + ": " if len(found) > 1 else ""
            points += [point._replace(series=prefix + point.series) for point in one.points]
        if not points:
            raise InputError("there are no samples to show yet")
        return section(", ".join(dict.fromkeys(one.title for one in found.values())), points)

    # Algorithms

    def open_algorithm(self, name: str) -> Answer:
        path = self._folder.path(name, ALGORITHMS)
        return {"text": files.read_text(path, limits.SOURCE_BYTES), "stamp": stamp(path)}

    def library_text(self, name: str) -> str:
        if name not in library_names():
            raise InputError(f"the library has no '{name}': {suggestion(name, library_names())}")
        return files.read_text(places.bundled("algorithms") / f"{name}.dla")

    def save_algorithm(self, name: str, text: str, known: str, replaces: bool) -> str:
        return save(self._folder.path(name, ALGORITHMS), text, known, replaces)

    def review(self, name: str, text: str, dtype: str) -> Answer:
        with self._checking:
            return algorithms.review(self._relative(name), text, DType.of(dtype))

    def steps(self, name: str, text: str, dtype: str, subject: str, algorithm: str, values: dict[str, int]) -> Answer:
        with self._checking:
            return algorithms.stepped(self._relative(name), text, DType.of(dtype), subject, algorithm, values)

    def curves(self, name: str, measures: bool, question: Answer) -> Answer:
        kind = "measure" if measures else "predict"
        return self._jobs.start(question | {"kind": kind, "path": str(self._relative(name))})

    def _relative(self, name: str) -> Path:
        """Short in messages. The folder is the current one."""
        return self._folder.path(name, ALGORITHMS).relative_to(self._folder.root)
