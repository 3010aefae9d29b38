"""A mechanism's rules as C function pointers.

The engine calls rules through pointers, so one cached engine serves every mechanism, whether a
rule is compiled or plain Python. All three kinds of rule share one signature:

    status = rule(price, count, used, capacity, bids, sizes, numbers, memory, coins, out)

`next_price` returns the price; `allocate` and `payments` write to `out` and return how many
numbers they wrote. A rule that raises returns NaN.
"""

import collections
import ctypes
import inspect
import math
import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, is_jitted

from dpp_gym import checks, plugins
from dpp_gym.mechanisms.base import MAX_NUMBERS, MEMORY_SIZE
from dpp_gym.mechanisms.identity import attributes_read, identity
from dpp_gym.mechanisms.parameters import Parameters, parameters_of

_ARRAY, _C_ARRAY = types.CPointer(types.float64), ctypes.POINTER(ctypes.c_double)
_SCALARS = types.float64, types.int64, types.float64, types.int64
_SIGNATURE = types.float64(*_SCALARS, *[_ARRAY] * 6)
_C_SIGNATURE = ctypes.CFUNCTYPE(
    ctypes.c_double,
    ctypes.c_double,
    ctypes.c_int64,
    ctypes.c_double,
    ctypes.c_int64,
    *[_C_ARRAY] * 6,
)
_OFFERED = "price, bids, capacity, sizes, used, numbers, memory, coins"


@dataclass
class NativeRule:
    """One rule, callable from compiled code at `address` for as long as this object lives."""

    kind: str
    function: Callable[..., Any]
    parameters: Parameters
    arguments: str = ""
    address: int = 0
    callback: Any = None
    error: BaseException | None = None
    """What the rule last raised, when it runs in Python."""

    @property
    def runs_in_python(self) -> bool:
        return isinstance(self.callback, _C_SIGNATURE)

    def caller(self, function: Any, *first: Any) -> Callable[..., Any]:
        """A function of all that is offered, which passes on what the rule names.

        It is built from source because Numba cannot pass keywords that are not written out.
        """
        call = f"function({'first, ' * len(first)}{self.arguments})"
        known = {"__name__": __name__, "function": function, "first": (*first, 0)[0]}
        return eval(f"lambda {_OFFERED}: {call}", known)

    def explain(self, *offered: Any) -> str:
        """Run the rule again in Python on the block that it failed on, and say what it does."""
        error, self.error = self.error, None
        if isinstance(error, KeyboardInterrupt):
            raise error
        try:
            with warnings.catch_warnings(action="ignore"):
                result = self.caller(getattr(self.function, "py_func", self.function))(*offered)
        except Exception as again:
            error = again
        if error is not None:
            return f"raised {plugins.describe(error)}"
        return f"returned {np.array2string(np.asarray(result), threshold=12, separator=', ')}"


_BUILT: dict[Hashable, NativeRule] = {}
_NOTICED: set[Hashable] = set()


def native_rule(
    kind: str, function: Callable[..., Any] | None, params: Mapping[str, float]
) -> NativeRule:
    """The values of `params` are passed at each call, so changing them compiles nothing."""
    parameters = parameters_of(kind, function)
    if function is None:  # At the address 0, the engine follows its own default.
        return NativeRule(kind, NotImplementedError, parameters)
    arguments = parameters.call(params)
    key = (kind, identity(function), arguments)
    if key not in _BUILT:  # Kept for good: states hold its address.
        _BUILT[key] = _build(NativeRule(kind, function, parameters, arguments))
    return _BUILT[key]


def _build(rule: NativeRule) -> NativeRule:
    function: Any = rule.function
    try:
        if inspect.ismethod(function):
            caller = rule.caller(_jit(function.__func__), _frozen_self(function))
        else:
            caller = rule.caller(function if is_jitted(function) else _jit(function))
        with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
            rule.callback = numba.cfunc(_SIGNATURE)(_compiled_entry(rule, _inner(caller)))
        rule.address = rule.callback.address
    except Exception:  # Numba reports what it cannot compile with many kinds of error.
        if (code := getattr(rule.function, "__code__", id(rule.function))) not in _NOTICED:
            _NOTICED.add(code)
            checks.notice(
                f"Numba cannot compile the mechanism's {rule.kind}, so it runs in Python, which "
                "is slower. A rule that uses only numbers, loops and NumPy usually compiles."
            )
        rule.callback = _C_SIGNATURE(_python_entry(rule))
        rule.address = ctypes.cast(rule.callback, ctypes.c_void_p).value or 0
    return rule


def _jit(function: Any) -> Any:
    return numba.njit(boundscheck=True)(function)  # Or bids[0] of an empty block reads garbage.


def _inner(function: Any) -> Any:
    """Only compiled code calls it, and the ways in from Python and from C take long to compile."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options)(function)


def _frozen_self(method: Any) -> Any:
    """A tuple of the attributes that a method reads, which Numba takes in place of `self`."""
    attributes = attributes_read(method) | {"unused": 0}
    return collections.namedtuple("Frozen", attributes)(**attributes)


def _adapter(rule: NativeRule, caller: Any, view: Any) -> Callable[..., float]:
    """The rule under the shared signature. Numba prunes the branches on these constants."""
    returns_price, writes_payments = rule.kind == "next_price", rule.kind == "payments"
    # A user's rule may sort its arrays in place; ours are known not to.
    copies = not getattr(rule.function, "__module__", "").startswith("dpp_gym.")
    copies_sizes = copies and rule.parameters.names("sizes")

    def adapter(price, count, used, capacity, bids, sizes, numbers, memory, coins, out):  # type: ignore[no-untyped-def]
        block, weights = view(bids, (count,)), view(sizes, (count,))
        if copies:
            block = block.copy()
        if copies_sizes:
            weights = weights.copy()
        named, kept = view(numbers, (MAX_NUMBERS,)), view(memory, (MEMORY_SIZE,))
        result = caller(price, block, capacity, weights, used, named, kept, view(coins, (count,)))
        if returns_price:
            return float(result)
        if len(result) > count or (writes_payments and len(result) < count):
            return math.nan
        target = view(out, (count,))
        for position in range(len(result)):
            target[position] = result[position]
        return float(len(result))

    return adapter


def _compiled_entry(rule: NativeRule, caller: Any) -> Callable[..., float]:
    adapter = _inner(_adapter(rule, caller, numba.carray))

    def entry(price, count, used, capacity, bids, sizes, numbers, memory, coins, out):  # type: ignore[no-untyped-def]
        try:
            return adapter(price, count, used, capacity, bids, sizes, numbers, memory, coins, out)
        except Exception:
            return math.nan

    return entry


def _python_entry(rule: NativeRule) -> Callable[..., float]:
    adapter = _adapter(rule, rule.caller(rule.function), np.ctypeslib.as_array)

    def entry(*arguments: Any) -> float:
        try:
            return adapter(*arguments)
        except BaseException as error:  # Nothing may cross the C boundary, not even Ctrl-C.
            rule.error = error
            return math.nan

    return entry


def _call(_, address, price, count, used, capacity, bids, sizes, numbers, memory, coins, out):  # type: ignore[no-untyped-def]
    """Call the rule at `address` from compiled code, with arrays in place of the pointers."""

    def generate(context, builder, signature, values):  # type: ignore[no-untyped-def]
        from llvmlite import ir

        arguments = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args[1:], values[1:], strict=True)
        ]
        function_type = ir.FunctionType(ir.DoubleType(), [value.type for value in arguments])
        return builder.call(builder.inttoptr(values[0], function_type.as_pointer()), arguments)

    arrays = bids, sizes, numbers, memory, coins, out
    return types.float64(types.int64, *_SCALARS, *arrays), generate


call: Any = intrinsic(_call)
