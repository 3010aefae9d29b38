"""How the package calls Numba, and where the compiled code is cached."""

import contextlib
import functools
import gc
import hashlib
import multiprocessing
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from dpp_gym.linking import link_inline, link_late

Function = TypeVar("Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ValueError("dpp-gym's engine runs only compiled: unset NUMBA_DISABLE_JIT")


def compiled(function: Function) -> Function:
    """Compile a function that allocates no arrays, which spares it all reference counting."""
    stub = _for_python(function)
    link_late(stub, _compile(function, _nrt=False, no_cpython_wrapper=True))
    return stub


def inlined(function: Function) -> Function:
    """Like `compiled`, for a small function on the hot path. It is compiled with each caller."""
    stub = _for_python(function)
    link_inline(stub, function)
    return stub


def _for_python(function: Function) -> Function:
    """Unpacking Python's arguments takes long to compile, so only a call from Python pays that."""
    dispatcher = _compile(function, _nrt=False)

    @functools.wraps(function)
    def stub(*arguments: Any) -> Any:
        return dispatcher(*arguments)

    return cast(Function, stub)


def viewing(function: Function) -> Function:
    """For a function that returns a view, which `compiled` forbids: Numba pastes it in."""
    return _compile(function, inline="always")


def vectorised(function: Function) -> Function:
    """Like `inlined`, and sums may be reordered so that they use SIMD."""
    return _compile(function, _nrt=False, forceinline=True, fastmath={"reassoc", "nsz"})


def allocating(function: Function) -> Function:
    """Compile a function that may allocate arrays, or that is a mechanism's rule."""
    return _compile(function, _nrt=True)


def _compile(function: Function, **options: Any) -> Function:
    folder = _cache_folder()
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, folder
    try:
        options["no_cfunc_wrapper"] = True
        dispatcher: Any = numba.njit(error_model="numpy", **options)(function)
        if folder:
            dispatcher._cache = _ForgivingCache(function)
        return cast(Function, dispatcher)
    finally:
        config.CACHE_DIR = users_folder


class _ForgivingCache(FunctionCache):
    """A damaged file or a full disk costs only the time to compile again."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled_code: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled_code)


def _is_ours(compiling: Any) -> bool:
    return str(compiling.data["dispatcher"].py_func.__module__).startswith("dpp_gym.")


class _WhyItWaits(event.Listener):
    """Tells a person, once, when some of the engine is not yet in the cache."""

    has_told = False

    def on_start(self, compiling: Any) -> None:
        is_kept = _is_ours(compiling) and compiling.data["dispatcher"].stats.cache_path
        is_watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
        if is_kept and is_watched and not self.has_told and not multiprocessing.parent_process():
            self.has_told = True
            print("dpp-gym: compiling the engine. Later runs reuse it.", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        pass


class _NoCollecting(event.Listener):
    """Numba makes so many objects that looking for garbage among them takes a fifth of its time."""

    paused_for = None

    def on_start(self, compiling: Any) -> None:
        if gc.isenabled() and _is_ours(compiling):
            self.paused_for = compiling.data
            gc.disable()

    def on_end(self, compiling: Any) -> None:
        if compiling.data is self.paused_for:
            gc.enable()


event.register("numba:compile", _WhyItWaits())
event.register("numba:compile", _NoCollecting())


@functools.cache
def _cache_folder() -> str:
    """A writable folder named after the sources, or "" if there is none.

    Numba notices a change to a function's own file, but not to the files that it calls into.
    """
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    for root in _cache_roots():
        folder = root / digest.hexdigest()[:16]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return ""


def _cache_roots() -> Iterator[Path]:
    """Never the package's own folder: uninstalling would leave it behind, to shadow the next."""
    home = os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    for root in (os.environ.get("NUMBA_CACHE_DIR"), os.environ.get("XDG_CACHE_HOME"), home):
        if root and not root.startswith("~"):
            yield Path(root, "dpp-gym")
    if os.name == "posix":
        # The cache holds code, so a shared temporary folder will do only if it is ours alone.
        with contextlib.suppress(OSError):
            private = Path(tempfile.gettempdir(), f"dpp-gym-{os.getuid()}")
            private.mkdir(mode=0o700, exist_ok=True)
            found = private.lstat()
            if (found.st_uid, found.st_mode) == (os.getuid(), stat.S_IFDIR | 0o700):
                yield private
