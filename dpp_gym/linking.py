"""Calls between compiled functions, linked so that there is little to compile.

Left to itself, Numba compiles everything that a function could call, and then optimises all of it
again in each caller. Linked late, a function is compiled once, and only if a game gets to it.
Linked inline, it is compiled only as a part of its callers.
"""

import ctypes
import functools
import importlib
import pickle
import traceback
import typing
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Flags, compile_extra
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin

_SYMBOL = "dpp_gym_link"
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.none}
_INTERRUPTED, _FAILED = 1, 2  # in place of an address
_DISPATCHERS: dict[tuple[str, str], Any] = {}


def link_late(stub: Callable[..., Any], dispatcher: Any) -> None:
    """In compiled code, let `stub` call `dispatcher`. Its annotation gives the type returned."""
    name = stub.__module__, stub.__name__
    _DISPATCHERS[name] = dispatcher

    class Typing(AbstractTemplate):
        key = stub

        def generic(self, arguments: tuple, keywords: dict) -> Any:
            returned = _numba_type(typing.get_type_hints(stub)["return"])
            return None if keywords else signature(returned, *map(types.unliteral, arguments))

    infer_global(stub, types.Function(Typing))

    @lower_builtin(stub, types.VarArg(types.Any))
    def call(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
        convention, returned = context.call_conv, kinds.return_type
        address = _address(context, builder, pickle.dumps((name, returned, kinds.args)))
        pointer = convention.get_function_type(returned, kinds.args).as_pointer()
        callee = builder.inttoptr(address, pointer)
        status, result = convention.call_function(builder, callee, returned, kinds.args, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result


class _OnlyPasted(JITCodeLibrary):
    """Its callers optimise it and make its machine code, so neither is done for it alone."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def link_inline(stub: Callable[..., Any], function: Callable[..., Any]) -> None:
    """In compiled code, paste `function` in for `stub`."""

    @functools.cache
    def translated(arguments: tuple) -> Any:
        flags: Any = Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.forceinline, flags.nrt, flags.error_model = True, False, "numpy"
        contexts = cpu_target.typing_context, cpu_target.target_context
        library = _OnlyPasted(cpu_target.target_context.codegen(), function.__name__)
        return compile_extra(*contexts, function, arguments, None, flags, {}, library)

    class Typing(AbstractTemplate):
        key = stub

        def generic(self, arguments: tuple, keywords: dict) -> Any:
            return (
                None if keywords else translated(tuple(map(types.unliteral, arguments))).signature
            )

    infer_global(stub, types.Function(Typing))

    @lower_builtin(stub, types.VarArg(types.Any))
    def call(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
        result = translated(kinds.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, kinds, values)


def _numba_type(hint: Any) -> Any:
    parts = typing.get_args(hint)
    return (
        types.BaseTuple.from_types([_SCALARS[part] for part in parts]) if parts else _SCALARS[hint]
    )


def _address(context: Any, builder: Any, request: bytes) -> Any:
    """Code that asks `_link` for an address once, and then remembers it."""
    module, word = builder.module, cgutils.intp_t
    known = cgutils.add_global_variable(module, word, "linked")
    known.linkage, known.initializer = "internal", word(0)
    with cgutils.if_unlikely(builder, builder.icmp_unsigned("==", builder.load(known), word(0))):
        kind = ir.FunctionType(word, [cgutils.voidptr_t, word])
        link = cgutils.get_or_insert_function(module, kind, _SYMBOL)
        text = context.insert_const_bytes(module, request)
        found = builder.call(link, [text, word(len(request))])
        for code, error in ((_INTERRUPTED, KeyboardInterrupt), (_FAILED, RuntimeError)):
            with cgutils.if_unlikely(builder, builder.icmp_unsigned("==", found, word(code))):
                context.call_conv.return_user_exc(builder, error)
        builder.store(found, known)
    return builder.load(known)


@ctypes.CFUNCTYPE(ctypes.c_size_t, ctypes.c_void_p, ctypes.c_size_t)
def _link(request: int, length: int) -> int:
    """Compile the function, or load it from the cache. Nothing may cross the C boundary."""
    try:
        name, returned, arguments = pickle.loads(ctypes.string_at(request, length))
        importlib.import_module(name[0])
        _DISPATCHERS[name].compile(returned(*arguments))
        result = _DISPATCHERS[name].overloads[arguments]
        return result.library.get_pointer_to_function(result.fndesc.llvm_func_name) or _FAILED
    except KeyboardInterrupt:
        return _INTERRUPTED
    except Exception:
        traceback.print_exc()
        return _FAILED


binding.add_symbol(_SYMBOL, ctypes.cast(_link, ctypes.c_void_p).value)
