"""Load the Pyomo models, bundled or edited, and build their instances.

A mistake in a model becomes an InputError that names its file and line.
"""

import re
import runpy
import tempfile
import traceback
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Self

from pyomo.common.gc_manager import PauseGC
from pyomo.core import AbstractModel, Constraint, Objective
from pyomo.core import Block as PyomoBlock
from pyomo.core.base.component import Component

from aaopf import bundle
from aaopf.errors import AaopfError, ComponentError, InputError, is_disk_full, silenced
from aaopf.interface import table
from aaopf.interface.data_errors import data_error
from aaopf.interface.indices import skip_rows_outside_index
from aaopf.signals import kept_interrupts
from aaopf.solvers.components import refuse_unknown_components
from aaopf.study import FORMAT, Study
from aaopf.study.blocks import Block, Members, Origin, Table, for_pyomo, name_of

STAGES = ("opf", "perturbation", "affine", "contraction")
Model = Any
_compiled = lru_cache(128)(compile)  # by the text and the file's name
DEFAULT_FORMULATION = "rectangular"
UPDATE = "Run `aaopf models NEW`, and carry your edits over to that folder."
_NOT_BUILT = (
    "Pyomo cannot deactivate {name} before its members are built. Remove it with "
    'model.del_component("{name}"), or call deactivate() in a BuildAction.'
)
# Pyomo raises these where a component is used, but the mistake is where it is declared.
_MISDECLARED = {
    r"No value for uninitialized \w+ object (\w+)": (
        "{name} has no initial value, which {use} needs. Give it one with `initialize=`."
    ),
    r"(?:Model|Case)' object has no attribute '(\w+)'": (
        "{name} is declared here, but {use} uses it for {stage}, which does not load this file. "
        "Declare it in case.py, which the OPF and the affine stage both load."
    ),
    r"(?:component |')(\w+)\S* (?:The component has not been|before.* has been) constructed": (
        "{name} is declared here, after {use} has used it. Declare it earlier, or in case.py."
    ),
}


@dataclass(frozen=True)
class Models:
    """The files of a models folder. They travel as text, so a worker needs no shared disk."""

    folder: Path
    files: Mapping[str, bytes]
    formulation: str = DEFAULT_FORMULATION

    format = FORMAT  # the latest layout of the data that these models take

    @classmethod
    def read(cls, folder: Path | None = None) -> Self:
        folder = folder or bundle.MODELS
        for stage in STAGES:
            if not (folder / f"{stage}.py").is_file():
                raise InputError(
                    f"{folder}: {stage}.py is not there. `aaopf models DIR` makes a full copy."
                )
        paths = sorted([*folder.glob("*.py"), *folder.glob("formulations/*.py")])
        return cls(folder, {x.relative_to(folder).as_posix(): x.read_bytes() for x in paths})

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (type(self), self.files, self.formulation)

    def in_formulation(self, name: str | None) -> Self:
        if (name or self.formulation) == self.formulation:
            return self
        known = sorted(Path(file).stem for file in self.files if file.startswith("formulations/"))
        if name not in known:
            advice = f"There are: {', '.join(known)}." if known else UPDATE
            raise InputError(f"{self.folder} has no formulation named {name!r}. {advice}")
        other = replace(self, formulation=name)
        vars(other)["_origin"] = self  # which keeps a worker's folder alive
        return other

    @cached_property
    def are_bundled(self) -> bool:
        return self.files == Models.read().files

    def is_bundled(self, stage: str) -> bool:
        """Whether the stage is today's file. One that the folder lacks is."""
        own = self.files.get(f"{stage}.py")
        return own is None or own == (bundle.MODELS / f"{stage}.py").read_bytes()

    def is_superseded(self, stage: str) -> bool:
        """Whether today's file serves in place of the folder's."""
        return f"{stage}.py" not in self.files

    def adapted(self, study: Study) -> Study:
        """The study as these models can state it."""
        return study

    def study_blocks(self, study: Study, stage: str, worked_out: bool = False) -> list[Block]:
        """`worked_out` adds what case.py would work out from the ranges, and so fix."""
        blocks, sources = study.blocks(), study.sources
        if worked_out:
            blocks.append(Table(sources.keys, {"source_forecast_mw": sources.forecasts_mw}))
            blocks.append(Members("EXPORTING_BUSES", study.exporting_buses))
        return [*self.declared_in(stage, study.extras), *blocks]

    def is_taken(self, name: str) -> bool:
        """Whether an older copy declares, for its own ends, a name that a later release uses."""
        return False

    def was_released(self, name: str) -> bool:
        """Whether the release that an older copy is from declared the name."""
        return False

    def load(self, stage: str) -> Model:
        if self.is_superseded(stage):
            return self.load_bundled(stage)
        return self._checked(stage, load_model(self.path(stage), self.formulation))

    def load_bundled(self, stage: str) -> Model:
        """Today's file of that stage. If it starts from opf.py, that is still this folder's."""
        path = bundle.MODELS / f"{stage}.py"
        text = path.read_bytes()
        home = self.path(stage) if b'with_name("opf.py")' in text else path
        names = {"__file__": str(home), "FORMULATION": self.formulation}
        with reported(self.path(stage), Origin()), _compiling_once():
            exec(_compiled(text, str(path), "exec"), names)
        return self._checked(stage, names["model"])

    def _checked(self, stage: str, model: Model) -> Model:
        if found := table.fault(model, stage):
            raise InputError.at(*_find_declaration(self.path(stage), found[0]), found[1])
        return model

    def path(self, stage: str) -> Path:
        return self.folder / f"{stage}.py"

    def build(self, stage: str, blocks: Sequence[Block], origin: Origin, data: Any = None) -> Model:
        """With `data`, as Pyomo takes it, the blocks give only their defaults."""
        return build_instance(self.load(stage), self.path(stage), blocks, origin, data)

    def require(self, stage: str, names: Iterable[str]) -> None:
        """Check that an edited model still has the components that a study reads."""
        for name in names:
            if self.declarations(stage).component(name) is None:
                raise InputError(f"{self.path(stage)}: a study needs a component named {name}")

    @cached_property
    def _declared(self) -> dict[str, Model]:
        """The bundled files read nothing else, so all jobs can share what those declare."""
        is_shared = self.folder == bundle.MODELS
        return (
            _declared_by(self.folder, self.formulation, *self.files.values()) if is_shared else {}
        )

    def declarations(self, stage: str) -> Model:
        """The stage's abstract model, to look at and not to change."""
        if stage not in self._declared:
            self._declared[stage] = self.load(stage)
        return self._declared[stage]

    def model_with(self, name: str) -> Model | None:
        """The first stage's model that declares a component."""
        stages = [stage for stage in (*STAGES, "commitment") if f"{stage}.py" in self.files]
        models = (self.declarations(stage) for stage in stages)
        return next((model for model in models if model.component(name) is not None), None)

    def declared_in(self, stage: str, blocks: Iterable[Block]) -> list[Block]:
        """Those of the blocks that the stage has components for."""
        return [
            block
            for block in blocks
            if self.declarations(stage).component(name_of(block)) is not None
        ]


@lru_cache(8)
def _declared_by(*key: object) -> dict[str, Model]:
    return {}


def _unpack(kind: type[Models], files: Mapping[str, bytes], formulation: str) -> Models:
    scratch = tempfile.TemporaryDirectory(prefix="aaopf-models-")
    Path(scratch.name, "formulations").mkdir()
    for name, content in files.items():
        Path(scratch.name, name).write_bytes(content)
    models = kind(Path(scratch.name), files, formulation)
    vars(models)["_scratch"] = scratch  # the folder lives as long as the object
    return models


def load_model(path: Path, formulation: str = DEFAULT_FORMULATION) -> Model:
    """Run a model file and return its AbstractModel."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with reported(path, Origin()), _compiling_once():
        model = runpy.run_path(str(path), {"FORMULATION": formulation}).get("model")
    if not isinstance(model, AbstractModel):
        raise InputError(f"{path}: it must define a Pyomo AbstractModel named `model`")
    return model


@contextmanager
def _compiling_once() -> Iterator[None]:
    """The model files run one another with runpy, which would compile each anew at every load."""
    vars(runpy)["compile"] = _compiled
    try:
        yield
    finally:
        vars(runpy).pop("compile", None)


def formulation_of(data: Path) -> str:
    """The one that a stage's .dat file names."""
    text = data.read_text(errors="replace") if data.is_file() else ""
    found = re.search(r"^\s*param\s+formulation\s*:=\s*['\"]?([\w-]+)", text, re.MULTILINE)
    return found[1] if found else DEFAULT_FORMULATION


def add_penalties(instance: Model, folder: Path = bundle.MODELS) -> None:
    """Complete a built instance's objective, by the folder's penalties.py."""
    if table.OBJECTIVE_VALUE.of(instance) is None:
        path = folder / "penalties.py"
        path = path if path.is_file() else bundle.MODELS / path.name
        with reported(path, Origin()), _compiling_once():
            runpy.run_path(str(path))["add_penalties"](instance)


def build_instance(
    model: Model, path: Path, blocks: Sequence[Block], origin: Origin, data: Any = None
) -> Model:
    """The abstract model becomes the instance, so each call needs one that is freshly loaded."""
    with reported(path, origin), PauseGC():
        for block in blocks:
            declared = model.component(name_of(block)) if isinstance(block, Table) else None
            if isinstance(block, Table) and declared is not None and block.default is not None:
                declared.set_default(block.default)
        skip_rows_outside_index(model, origin.of_elements)
        inactive = [x for x in model.component_objects((Constraint, Objective)) if not x.active]
        for component in inactive:  # Pyomo would build none, or build it and make it active
            component.activate()
        model.clone = lambda: model  # Pyomo's copy takes longer than building a small model
        instance = model.create_instance({None: data or for_pyomo(blocks)})
        del instance.clone
        for component in inactive:
            instance.find_component(component.name).deactivate()
        refuse_unknown_components(instance)
        return instance


@contextmanager
def reported(path: Path, origin: Origin) -> Iterator[None]:
    """Report what goes wrong in the model at `path` with the file and line at fault."""
    try:
        with kept_interrupts(), silenced("pyomo.core"):  # it would log all of a component's data
            yield
    except (AaopfError, MemoryError):
        raise
    except ComponentError as error:
        raise InputError.at(*_find_declaration(path, error.component), str(error)) from error
    except Exception as error:
        if is_disk_full(error):
            raise
        raise data_error(error, origin) or _locate(error, path, origin) from error


def _locate(error: Exception, path: Path, origin: Origin) -> InputError:
    file, line, component = path, None, None
    for frame, number in traceback.walk_tb(error.__traceback__):
        owner = frame.f_locals.get("self")
        is_unbuilt = isinstance(owner, Component) and not owner.is_constructed()
        if is_unbuilt and frame.f_code.co_name == "deactivate":
            return InputError.at(file, line, _NOT_BUILT.format(name=owner))
        if component is None and isinstance(owner, Component) and not isinstance(owner, PyomoBlock):
            component = owner.local_name
        if _is_in_folder(Path(frame.f_code.co_filename), path.parent):
            file, line = Path(frame.f_code.co_filename), number
    cause = " ".join(str(error).split())[:400]
    for pattern, advice in _MISDECLARED.items():
        if line and (named := re.search(pattern, cause)):
            home, place = _find_declaration(path, named[1])
            if place:
                use = f"line {line} of {file.name}"
                return InputError.at(
                    home, place, advice.format(name=named[1], use=use, stage=path.name)
                )
    if isinstance(error, SyntaxError) and error.filename:
        file, line, cause = Path(error.filename), error.lineno, error.msg
    elif line is None and component in origin.lines:  # no rule ran, so the data is at fault
        index = re.search(r"index[= ]'?([^,']+)", cause)
        entries = origin.lines[str(component)]
        source = origin.paths.get(str(component), origin.path)
        return InputError.at(source, entries.get(index and index[1]) or entries[None], cause)
    elif line is None and component:
        file, line = _find_declaration(path, component)
    if "Param value is undefined" in cause:
        cause = f"{cause.split('. ')[0].rstrip('.')}. Give it a value in the study's .dat file."
    return InputError.at(file, line, f"{type(error).__name__}: {cause}")


def _is_in_folder(file: Path, folder: Path) -> bool:
    return file.parent in (folder, folder / "formulations") and file.name != "base.py"


def _find_declaration(path: Path, name: str) -> tuple[Path, int | None]:
    """The file and line that declare a component: in `path`, or else in a file beside it."""
    pattern = re.compile(
        rf"\s*(model\.{re.escape(name)}\s*=(?!=)|(?P<rule>def) {re.escape(name)}\()"
    )
    beside = *sorted(path.parent.glob("*.py")), *sorted(path.parent.glob("formulations/*.py"))[::-1]
    for file in (path, *beside) if path.is_file() else beside:
        decorated = False  # a function is a component only under `@model.Constraint` or the like
        for number, text in enumerate(file.read_text(errors="replace").splitlines(), 1):
            if (found := pattern.match(text)) and (decorated or not found["rule"]):
                return file, number
            if text.lstrip().startswith(("@", "def ")):
                decorated = text.lstrip().startswith("@")
    return path, None
