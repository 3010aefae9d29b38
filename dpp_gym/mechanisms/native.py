"""A mechanism's rules as C function pointers.

The engine calls rules through pointers, so one cached engine serves every mechanism, whether a
rule is compiled or plain Python. All three kinds of rule share one signature:

    status = rule(price, bids, size, capacity, alpha, delta, coins, out)

`next_price` returns the price; `allocate` and `payments` write to `out` and return how many
numbers they wrote. A rule that raises returns NaN.
"""

import collections
import ctypes
import inspect
import math
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, is_jitted

from dpp_gym import checks, plugins
from dpp_gym.mechanisms.identity import attributes_read, identity

_ARRAY = types.CPointer(types.float64)
_SIGNATURE = types.float64(
    types.float64, _ARRAY, types.int64, types.int64, types.float64, types.float64, _ARRAY, _ARRAY
)
_C_ARRAY = ctypes.POINTER(ctypes.c_double)
_C_SIGNATURE = ctypes.CFUNCTYPE(
    *(ctypes.c_double, ctypes.c_double, _C_ARRAY, ctypes.c_int64, ctypes.c_int64),
    *(ctypes.c_double, ctypes.c_double, _C_ARRAY, _C_ARRAY),
)
_EXTRA_ARGUMENTS = {"next_price": ("alpha", "delta"), "payments": ("coins",), "allocate": ()}


@dataclass
class NativeRule:
    """One rule, callable from compiled code at `address` for as long as this object lives."""

    kind: str
    function: Callable[..., Any]
    takes_extras: bool
    address: int = 0
    callback: Any = None
    error: BaseException | None = None
    """What the rule last raised, when it runs in Python."""

    def explain(self, price: float, bids: np.ndarray, capacity: int, extras: dict) -> str:
        """Run the rule again in Python on the block that it failed on, and say what it does."""
        error, self.error = self.error, None
        if isinstance(error, KeyboardInterrupt):
            raise error
        names = _EXTRA_ARGUMENTS[self.kind] if self.takes_extras else ()
        function = getattr(self.function, "py_func", self.function)
        try:
            with warnings.catch_warnings(action="ignore"):
                result = function(price, bids, capacity, *(extras[name] for name in names))
        except Exception as again:
            error = again
        if error is not None:
            return f"raised {plugins.describe(error)}"
        return f"returned {np.array2string(np.asarray(result), threshold=12, separator=', ')}"


_BUILT: dict[Hashable, NativeRule] = {}
_NOTICED: set[Hashable] = set()


def native_rule(kind: str, function: Callable[..., Any] | None) -> NativeRule:
    if function is None:  # At the address 0, the engine follows its own default.
        return NativeRule(kind, NotImplementedError, False)
    key = (kind, identity(function))
    if key not in _BUILT:  # Kept for good: states hold its address.
        _BUILT[key] = _build(NativeRule(kind, function, _takes_extras(kind, function)))
    return _BUILT[key]


def _takes_extras(kind: str, function: Callable[..., Any]) -> bool:
    extras = _EXTRA_ARGUMENTS[kind]
    try:
        signature = inspect.signature(getattr(function, "py_func", function))
        takes_extras = bool(extras) and tuple(signature.parameters)[3:] == extras
        if not takes_extras:
            signature.bind("price", "bids", "capacity")
        if not takes_extras and set(extras) & set(signature.parameters):
            raise TypeError  # The setting of that name would silently not reach the rule.
    except TypeError:
        longer = f" or (price, bids, capacity, {', '.join(extras)})" if extras else ""
        raise ValueError(
            f"the mechanism's {kind} must be a function of (price, bids, capacity){longer}"
        ) from None
    return takes_extras


def _build(rule: NativeRule) -> NativeRule:
    function: Any = rule.function
    try:
        if inspect.ismethod(function):
            function = _jitted_method(function)
        elif not is_jitted(function):
            function = _jit(function)
        with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
            rule.callback = numba.cfunc(_SIGNATURE)(_compiled_entry(rule, function))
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


def _jitted_method(method: Any) -> Any:
    """Compile a method with a tuple of the attributes that it reads in place of `self`."""
    attributes, body = attributes_read(method) | {"unused": 0}, _jit(method.__func__)
    frozen = collections.namedtuple("Frozen", attributes)(**attributes)
    return numba.njit(lambda *arguments: body(frozen, *arguments))


def _adapter(rule: NativeRule, function: Any, view: Any) -> Callable[..., float]:
    """The rule under the shared signature. Numba prunes the branches on these constants."""
    returns_price, takes_extras = rule.kind == "next_price", rule.takes_extras
    writes_payments = rule.kind == "payments"
    # A user's rule may sort its bids in place; ours are known not to.
    copies = not getattr(rule.function, "__module__", "").startswith("dpp_gym.")

    def adapter(price, bids, size, capacity, alpha, delta, coins, out):  # type: ignore[no-untyped-def]
        block = view(bids, (size,))
        if copies:
            block = block.copy()
        if returns_price:
            if takes_extras:
                return float(function(price, block, capacity, alpha, delta))
            return float(function(price, block, capacity))
        if takes_extras:
            result = function(price, block, capacity, view(coins, (size,)).copy())
        else:
            result = function(price, block, capacity)
        if len(result) > size or (writes_payments and len(result) < size):
            return math.nan
        target = view(out, (size,))
        for position in range(len(result)):
            target[position] = result[position]
        return float(len(result))

    return adapter


def _compiled_entry(rule: NativeRule, function: Any) -> Callable[..., float]:
    adapter = numba.njit(_adapter(rule, function, numba.carray))

    def entry(price, bids, size, capacity, alpha, delta, coins, out):  # type: ignore[no-untyped-def]
        try:
            return adapter(price, bids, size, capacity, alpha, delta, coins, out)
        except Exception:
            return math.nan

    return entry


def _python_entry(rule: NativeRule) -> Callable[..., float]:
    adapter = _adapter(rule, rule.function, np.ctypeslib.as_array)

    def entry(*arguments: Any) -> float:
        try:
            return adapter(*arguments)
        except BaseException as error:  # Nothing may cross the C boundary, not even Ctrl-C.
            rule.error = error
            return math.nan

    return entry


def _call(typing_context, address, price, bids, size, capacity, alpha, delta, coins, out):  # type: ignore[no-untyped-def]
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

    number, whole = types.float64, types.int64
    return number(whole, number, bids, whole, whole, number, number, coins, out), generate


call: Any = intrinsic(_call)
