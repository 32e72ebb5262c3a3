"""A pass in Numba's compiler that lets through only what means the same as in Python.

It works on bytecode, so it needs no source file. It looks up globals and attributes of the class,
swaps operators for checked ones, and treats each helper function in the same way.
"""

import inspect
import operator
from collections.abc import Iterator
from functools import cached_property
from types import FunctionType
from typing import Any

import numba
from numba.core import analysis, ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.untyped_passes import IRProcessing

from netsim.engines.schedule import NotCompilable
from netsim.engines.translation import arithmetic
from netsim.engines.translation.groups import Group
from netsim.engines.translation.values import as_constant, field_name
from netsim.user_code.libraries import is_library
from netsim.user_code.references import function_of

_AS_IN_PYTHON = {
    *(operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge),
    *(operator.is_, operator.is_not, operator.contains, operator.and_, operator.or_, operator.xor),
    *(operator.not_, operator.neg, operator.pos),
}
_PLAIN_EXPRESSIONS = {
    *("build_tuple", "cast", "exhaust_iter", "getiter", "iternext", "null"),
    *("pair_first", "pair_second", "static_getitem"),
}
_PLAIN_STATEMENTS = (ir.Branch, ir.Jump, ir.Return, ir.Raise, ir.StaticRaise, ir.Del)


class Translator:
    """Compiles the functions of one policy. `reason` says why, if it had to refuse, and
    `attributes` are those that the functions read."""

    def __init__(self, group: Group) -> None:
        self.group = group
        self.policy = group.policies[0]
        self.reason = ""
        self.attributes: set[str] = set()
        self._compiled: dict[FunctionType, Any] = {}

    def function(self, function: Any) -> Any:
        """The compiled counterpart of a function that the policy calls."""
        if inspect.isclass(function) and issubclass(function, Exception):
            return function
        for known, counterpart in arithmetic.FUNCTIONS.items():
            if function is known:
                return counterpart
        function = getattr(function, "py_func", function)  # It is already a Numba function.
        is_plain = isinstance(function, FunctionType)
        if not is_plain or (is_library(function.__module__) and not self.is_method(function)):
            raise NotCompilable(f"calls {getattr(function, '__name__', type(function).__name__)}")
        if "super" in function.__code__.co_names:
            raise NotCompilable("calls super(), where Base.probability(self, node) would compile")
        if function.__code__.co_exceptiontable:
            raise NotCompilable("uses try, with, a generator or a comprehension")
        for default in function.__defaults__ or ():
            if as_constant(default) is not default and not isinstance(default, int | float):
                raise NotCompilable(f"calls {function.__name__}, whose default is no number")
        if function not in self._compiled:
            pipeline = type("Pipeline", (_Pipeline,), {"translator": self})
            self._compiled[function] = numba.njit(
                pipeline_class=pipeline,
                boundscheck=True,
                no_cpython_wrapper=True,
                no_cfunc_wrapper=True,
                **arithmetic.OPTIONS,
            )(function)
        return self._compiled[function]

    def is_method(self, function: FunctionType) -> bool:
        """Whether the function's first argument is the policy."""
        return any(
            function_of(member) is function and not isinstance(member, staticmethod | classmethod)
            for base in type(self.policy).__mro__
            for member in vars(base).values()
        )


class _Rewriter:
    """Rewrites one function."""

    def __init__(self, translator: Translator, code: Any) -> None:
        self.translator, self.code = translator, code
        is_method = translator.is_method(code.func_id.func)
        self.self_name = code.arg_names[0] if is_method else None
        self.known: dict[str, Any] = {}  # Variables whose values are known now.
        self.unheld: dict[str, NotCompilable] = {}  # Those good only for reading an attribute.
        self.methods: dict[str, Any] = {}  # Those that hold a method, and the variable `self`.
        self.added: list[Any] = []

    def run(self) -> None:
        blocks = self.code.blocks
        flow, uses = analysis.compute_cfg_from_blocks(blocks), analysis.compute_use_defs(blocks)
        for name in analysis.compute_live_map(flow, blocks, uses.usemap, uses.defmap)[min(blocks)]:
            raise NotCompilable(f"may read {name.partition('.')[0]!r} before it is set")
        for label in flow.topo_order():
            self.scope = blocks[label].scope
            blocks[label].body = list(self._statements(blocks[label].body))
        for block in blocks.values():
            for statement in block.body:
                target = getattr(statement, "target", None)
                for variable in statement.list_vars():
                    if variable.name in self.unheld and variable is not target:
                        raise self.unheld[variable.name]
        self.code._definitions = build_definitions(blocks)

    def _statements(self, body: list[Any]) -> Iterator[Any]:
        for statement in body:
            self.place = statement.loc
            if isinstance(statement, ir.Assign):
                statement.value = self._value(statement.target.name, statement.value)
            elif isinstance(statement, ir.SetAttr):
                self._set_attribute(statement)
            elif not isinstance(statement, _PLAIN_STATEMENTS):
                raise NotCompilable(
                    "prints, or changes a container (state outside node.memory leaks)"
                )
            yield from self.added
            self.added = []
            yield statement

    def _value(self, name: str, value: Any) -> Any:
        if isinstance(value, ir.Global | ir.FreeVar | ir.Const):
            return self._constant(name, value.value)
        if name == self.self_name and not isinstance(value, ir.Arg):
            raise NotCompilable("assigns to self")
        if isinstance(value, ir.Arg | ir.Var) or value.op in _PLAIN_EXPRESSIONS:
            return value
        if value.op == "getattr":
            return self._attribute(name, value)
        if value.op in ("binop", "inplace_binop", "unary"):
            return self._operation(value)
        if value.op == "build_list":
            return ir.Expr.build_tuple(value.items, self.place)
        if value.op == "getitem":
            if value.index.name not in self.known:
                value.index = self._hold(self._call(arithmetic.as_index, value.index))
                value.value = self._hold(self._call(arithmetic.as_indexable, value.value))
            return value
        if value.op != "call":
            raise NotCompilable(f"uses {value.op.replace('_', ' ')}")
        if value.func.name in self.methods:
            value.args = [self.methods[value.func.name], *value.args]
        return value

    def _constant(self, name: str, value: Any) -> Any:
        is_temporary = name.startswith("$")  # So it is assigned just once.
        if is_temporary:
            self.known[name] = value
        try:
            held = self.translator.function(value) if callable(value) else as_constant(value)
        except NotCompilable as refusal:
            if not is_temporary:
                raise
            self.unheld[name], held = refusal, None
        if held is None or isinstance(held, int | float | str):
            return ir.Const(held, self.place)
        return ir.Global(getattr(held, "__name__", "constant"), held, self.place)

    def _attribute(self, name: str, read: Any) -> Any:
        self.translator.attributes.add(read.attr)
        if read.value.name in self.known:
            return self._constant(name, getattr(self.known[read.value.name], read.attr))
        in_record = field_name(read.attr) in (
            self.translator.group.arrays.parameters.dtype.names or ()
        )
        if read.value.name != self.self_name or in_record:
            return ir.Expr.getattr(read.value, field_name(read.attr), self.place)
        member = inspect.getattr_static(self.translator.policy, read.attr)
        if isinstance(member, property | cached_property):
            return self._call(self.translator.function(function_of(member)), read.value)
        if isinstance(member, FunctionType) and read.attr not in vars(self.translator.policy):
            if not name.startswith("$"):
                raise NotCompilable(f"keeps the method {read.attr} in a variable")
            self.methods[name] = read.value
            return self._constant(name, member)
        return self._constant(name, getattr(self.translator.policy, read.attr))

    def _operation(self, step: Any) -> Any:
        function = step.immutable_fn if step.op == "inplace_binop" else step.fn
        if function is operator.contains and self.translator.group.has_series:
            raise NotCompilable("uses `in` and a pandas Series, where that searches the index")
        if function in _AS_IN_PYTHON:
            return step
        if function not in arithmetic.OPERATORS:
            raise NotCompilable(f"uses the operator {function.__name__}")
        right = self.known.get(step.rhs.name)
        is_step = type(right) is int and abs(right) <= arithmetic.SMALL_STEP
        table = (
            arithmetic.STEPS if is_step and function in arithmetic.STEPS else arithmetic.OPERATORS
        )
        return self._call(table[function], step.lhs, step.rhs)

    def _set_attribute(self, store: Any) -> None:
        is_elsewhere = store.target.name == self.self_name or store.target.name in self.known
        if is_elsewhere or store.attr not in self.translator.group.memory:
            raise NotCompilable(f"sets .{store.attr}, which is no field of its memory")
        store.attr = field_name(store.attr)
        field = self._hold(ir.Expr.getattr(store.target, store.attr, self.place))
        store.value = self._hold(self._call(arithmetic.as_field, store.value, field))

    def _call(self, function: Any, *arguments: Any) -> Any:
        callee = self._hold(ir.Global("checked", function, self.place))
        return ir.Expr.call(callee, list(arguments), (), self.place)

    def _hold(self, value: Any) -> Any:
        variable = self.scope.redefine("$added", self.place)
        self.added.append(ir.Assign(value, variable, self.place))
        return variable


@register_pass(mutates_CFG=False, analysis_only=False)
class _KeepPythonsMeaning(FunctionPass):
    _name = "netsim_keep_pythons_meaning"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        translator = state.pipeline.translator
        try:
            _Rewriter(translator, state.func_ir).run()
        except NotCompilable as refusal:
            translator.reason = str(refusal)  # Numba buries it in an error of its own.
            raise
        return True


class _Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_KeepPythonsMeaning, IRProcessing)
        passes.finalize()
        return [passes]
