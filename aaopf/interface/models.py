"""Load the Pyomo models, bundled or edited, and build their instances.

A mistake in a model becomes an InputError that names its file and line.
"""

import re
import runpy
import tempfile
import traceback
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core import AbstractModel
from pyomo.core import Block as PyomoBlock
from pyomo.core.base.component import Component

from aaopf import bundle
from aaopf.errors import AaopfError, ComponentError, InputError, is_disk_full, silenced
from aaopf.interface.data_errors import data_error
from aaopf.interface.indices import skip_rows_outside_index
from aaopf.signals import kept_interrupts
from aaopf.solvers.components import refuse_unknown_components
from aaopf.study import FORMAT
from aaopf.study.blocks import Block, Origin, Table, for_pyomo, name_of

STAGES = ("opf", "perturbation", "affine", "contraction")
Model = Any
# A copy that lacks one of these files, or has it as a release wrote it, gets today's.
_SUPERSEDED = {
    "imbalance.py": "36e838ce560de97b",
    "commitment.py": "e54f98013dfdfa22",
    "range.py": "",
}
# Pyomo raises these where a component is used, but the mistake is where it is declared.
_MISDECLARED = {
    r"No value for uninitialized \w+ object (\w+)": (
        "{name} has no initial value, which {use} needs. Give it one with `initialize=`."
    ),
    r"Model' object has no attribute '(\w+)'": (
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

    @classmethod
    def read(cls, folder: Path | None = None) -> "Models":
        folder = folder or bundle.MODELS
        for stage in STAGES:
            if not (folder / f"{stage}.py").is_file():
                raise InputError(
                    f"{folder}: {stage}.py is not there. `aaopf models DIR` makes a full copy."
                )
        return cls(folder, {path.name: path.read_bytes() for path in sorted(folder.glob("*.py"))})

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self.files,)

    @cached_property
    def are_bundled(self) -> bool:
        return self.files == Models.read().files

    def is_bundled(self, stage: str) -> bool:
        return self.files.get(f"{stage}.py") == (bundle.MODELS / f"{stage}.py").read_bytes()

    @cached_property
    def format(self) -> int:
        """The latest layout of the data that these models take."""
        declared = self.declarations("opf").component("format")
        stated = None if declared is None else declared.default()
        return stated if isinstance(stated, int) else FORMAT

    def is_superseded(self, stage: str) -> bool:
        name = f"{stage}.py"
        return is_superseded(name, self.files[name]) if name in self.files else name in _SUPERSEDED

    @cached_property
    def has_old_imbalance(self) -> bool:
        """Whether imbalance.py is an edit of format 2's, which cannot name the limits that fail."""
        if self.is_bundled("imbalance") or self.is_superseded("imbalance"):
            return False
        return load_model(self.path("imbalance")).component("elastic") is None

    def load(self, stage: str) -> Model:
        if self.is_superseded(stage) or (stage == "imbalance" and self.has_old_imbalance):
            return self.load_bundled(stage)
        return load_model(self.path(stage))

    def load_bundled(self, stage: str) -> Model:
        """Today's file of that stage. The slack OPF still starts from this folder's opf.py."""
        path = bundle.MODELS / f"{stage}.py"
        names = {"__file__": str(self.path(stage) if stage == "imbalance" else path)}
        with reported(self.path(stage), Origin()):
            exec(compile(path.read_bytes(), path, "exec"), names)
        return names["model"]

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
        return {}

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


def is_superseded(name: str, content: bytes) -> bool:
    return sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:16] == _SUPERSEDED.get(name)


def _unpack(files: Mapping[str, bytes]) -> Models:
    scratch = tempfile.TemporaryDirectory(prefix="aaopf-models-")
    for name, content in files.items():
        Path(scratch.name, name).write_bytes(content)
    models = Models(Path(scratch.name), files)
    object.__setattr__(models, "_scratch", scratch)  # the folder lives as long as the object
    return models


def load_model(path: Path) -> Model:
    """Run a model file and return its AbstractModel."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with reported(path, Origin()):
        model = runpy.run_path(str(path)).get("model")
    if not isinstance(model, AbstractModel):
        raise InputError(f"{path}: it must define a Pyomo AbstractModel named `model`")
    return model


def build_instance(
    model: Model, path: Path, blocks: Sequence[Block], origin: Origin, data: Any = None
) -> Model:
    with reported(path, origin), PauseGC():
        for block in blocks:
            declared = model.component(name_of(block)) if isinstance(block, Table) else None
            if isinstance(block, Table) and declared is not None and block.default is not None:
                declared.set_default(block.default)
        skip_rows_outside_index(model, origin.of_elements)
        instance = model.create_instance({None: data or for_pyomo(blocks)})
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
        if component is None and isinstance(owner, Component) and not isinstance(owner, PyomoBlock):
            component = owner.local_name
        if Path(frame.f_code.co_filename).parent == path.parent:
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


def _find_declaration(path: Path, name: str) -> tuple[Path, int | None]:
    """The file and line that declare a component: in `path`, or else in a file beside it."""
    pattern = re.compile(
        rf"\s*(model\.{re.escape(name)}\s*=(?!=)|(?P<rule>def) {re.escape(name)}\()"
    )
    for file in (path, *sorted(path.parent.glob("*.py"))):
        decorated = False  # a function is a component only under `@model.Constraint` or the like
        for number, text in enumerate(file.read_text(errors="replace").splitlines(), 1):
            if (found := pattern.match(text)) and (decorated or not found["rule"]):
                return file, number
            if text.lstrip().startswith(("@", "def ")):
                decorated = text.lstrip().startswith("@")
    return path, None
