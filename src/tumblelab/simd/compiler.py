"""The two decorators that compile kernels, and the cache that keeps the machine code."""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import caching, compiler, compiler_machinery, lowering, serialize, typed_passes

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCE_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (tumblelab[\w.]*) import", re.MULTILINE)

# Kernels never allocate, so reference counting is off: its atomic operations would dominate short loops.
OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inline(function: Function) -> Function:
    """Compile a piece of a kernel. It is merged into its caller, and cannot be called from Python."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python may call. It releases the GIL and is cached on disk."""
    compiled = numba.njit(nogil=True, pipeline_class=_KernelCompiler, **OPTIONS)(function)
    root = _cache_root()
    if root is not None and function.__module__.startswith("tumblelab."):
        compiled._cache = _KernelCache(function, root / _fingerprint(function.__module__))
    return cast(Function, compiled)


class _AlignedLower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        # True of all that Numba compiles. Without some such attribute, llvmlite leaves the alignment out.
        self.function.attributes.add("nounwind")
        self.function.attributes.alignstack = 64


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _AlignedLowering(typed_passes.NativeLowering):
    _name = "aligned_lowering"
    lowering_class = _AlignedLower


class _KernelCompiler(compiler.CompilerBase):
    """Numba's own passes, but a kernel's stack starts on a cache line.

    Otherwise LLVM spills vectors across cache lines, and in some processes across pages, which is slower still.
    """

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_AlignedLowering if step is typed_passes.NativeLowering else step, name) for step, name in manager.passes
        ]
        manager.finalize()
        return [manager]


class _KernelCache(caching.NullCache):
    """A file per kernel, signature and CPU, named after them and led by a checksum.

    Numba's own cache notices changes only in the kernel's file, and trusts an index that it writes before the code.
    Without an index, writers need no lock, and a failed write leaves nothing behind.
    """

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self._function, self._folder = function, folder

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._function
        enclosed = serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()])
        key = function.__module__, function.__code__.co_firstlineno, enclosed, signature, codegen.magic_tuple()
        return self._folder / f"{function.__name__}-{_digest(key)}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """None for an entry that is missing or bad in any way. Numba then compiles the kernel, and saves it again."""
        context.refresh()
        path = self._path(signature, context.codegen())
        with contextlib.suppress(Exception):
            checksum, _, content = path.read_bytes().partition(b"\n")
            if checksum == _checksum(path, content):
                stored_signature, parts = pickle.loads(content)
                if stored_signature == signature:
                    return compiler.CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        path, content = self._path(signature, result.codegen), serialize.dumps((signature, result._reduce()))
        scratch = path.with_suffix(f".{uuid.uuid4().hex}")
        # A cache that cannot be written costs only time.
        with contextlib.suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            try:
                scratch.write_bytes(_checksum(path, content) + b"\n" + content)
                scratch.replace(path)
            finally:
                scratch.unlink(missing_ok=True)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).hexdigest().encode()


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


@functools.cache
def _cache_root() -> Path | None:
    """The first writable place for compiled kernels, or None to compile at every start."""
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("tumblelab"))
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return None
    return root


@functools.cache
def _fingerprint(module: str) -> str:
    """A hash of the tools' versions, and of the source of the module, its packages and what they import of ours."""
    sources: dict[str, str] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in sources and name != "tumblelab":  # which only lists the public names
            path = _SOURCE_ROOT.joinpath(*name.split("."))
            path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
            sources[name] = path.read_text(encoding="utf-8")
            pending += [*_IMPORT.findall(sources[name]), name.rpartition(".")[0] or name]
    tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    return _digest((tools, sorted(sources.items())))
