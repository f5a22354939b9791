"""Read the project's source without running it, to learn what a job depends on.

Snakemake sees a rule's script but not the code that the script imports. Each job therefore carries
a digest of the code it can reach, and is rerun when that changes.
"""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]

# These count as whole files. Elsewhere only the definitions in use count, so that a new function
# does not rerun its neighbours.
_WHOLE = ("lpws.", "lpws_study.figures", "lpws_study.glmnet", "lpws_study.report")
# The data and the baseline borrow a formula from these, and must outlive other library edits.
_SHARED = ("lpws._core.arrays", "lpws._core.levels", "lpws._core.sampling")


def code_digest(*names: str, without: tuple[str, ...] = ()) -> str:
    """Digest all that ``module:name`` entries reach, bar modules that start with ``without``."""
    parts: dict[str, str] = {}
    pending = list(names)
    while pending:
        entry = pending.pop()
        if entry not in parts and not entry.startswith(without):
            parts[entry], reached = _inspect(entry)
            pending += reached
    return hashlib.sha256("".join(sorted(parts.values())).encode()).hexdigest()[:16]


def file_digest(paths: Iterable[Path]) -> str:
    """Digest the files' contents, wherever they lie and whenever they were touched."""
    total = hashlib.sha256()
    for path in sorted(paths):
        with path.open("rb") as file:
            total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()[:16]


@cache
def library_digest() -> str:
    """Digest every file of the library, for jobs that may use any of it."""
    return file_digest(f for f in (ROOT / "lpws").rglob("*.*") if "__pycache__" not in f.parts)


@cache
def signatures(module: str) -> dict[str, dict[str, bool]]:
    """Map each public function to its keyword-only parameters, and those to "is it required?"."""
    return {
        name: {
            argument.arg: default is None
            for argument, default in zip(node.args.kwonlyargs, node.args.kw_defaults, strict=True)
        }
        for name, node in _definitions(module).items()
        if isinstance(node, ast.FunctionDef) and not name.startswith("_")
    }


@cache
def _inspect(entry: str) -> tuple[str, list[str]]:
    """Return an entry's own content, and the entries it uses. With no name, it is a whole file."""
    module, name = entry.split(":")
    if (path := _find(module)) is None:
        return "", []
    if not name:
        # The stem also matches a companion in another language.
        return file_digest(path.parent.glob(f"{path.stem}.*")), list(_imports(module).values())
    if _find(f"{module}.{name}"):
        return "", [f"{module}.{name}:"]
    if module.startswith(_WHOLE) and module not in _SHARED:
        return "", [f"{module}:"]
    if (node := _definitions(module).get(name)) is not None:
        used = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        return ast.unparse(node), [f"{module}:{other}" for other in used]
    imports = _imports(module)
    return "", [imports[name]] if name in imports else []


@cache
def _find(module: str) -> Path | None:
    if module.split(".")[0] not in ("lpws", "lpws_study"):
        return None
    base = ROOT.joinpath(*module.split("."))
    return next((p for p in (base.with_suffix(".py"), base / "__init__.py") if p.is_file()), None)


@cache
def _parse(module: str) -> ast.Module:
    path = _find(module)
    assert path is not None
    return ast.parse(path.read_bytes(), path)


@cache
def _definitions(module: str) -> dict[str, ast.stmt]:
    return {name: node for node in _parse(module).body for name in _defined_by(node)}


def _defined_by(node: ast.stmt) -> Iterator[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        yield node.name
    elif isinstance(node, ast.Assign | ast.AnnAssign):
        names = (part for part in ast.walk(node) if isinstance(part, ast.Name))
        yield from (name.id for name in names if isinstance(name.ctx, ast.Store))


@cache
def _imports(module: str) -> dict[str, str]:
    """Map each imported name to ``module:name``, wherever in the file the import stands."""
    found: dict[str, str] = {}
    for node in ast.walk(_parse(module)):
        if isinstance(node, ast.ImportFrom):
            found |= {a.asname or a.name: f"{node.module}:{a.name}" for a in node.names}
        elif isinstance(node, ast.Import):
            found |= {a.asname or a.name.split(".")[0]: f"{a.name}:" for a in node.names}
    return found
