"""From kernels to an object file.

Left to itself, Numba optimises a function and all of its callees again at every level of calls. Here it only
translates each kernel, once, and LLVM links and optimises a whole program in one go.
"""

import contextlib
import gc
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding
from numba.core import cgutils, compiler, registry
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock

from mccbench.solvers.lanes.cache import fingerprint, ingredients
from mccbench.solvers.lanes.language import KERNELS, kinds_of
from mccbench.solvers.lanes.packs import Building, define
from mccbench.solvers.lanes.views import numba_type

Kernel = Callable[..., Any]

_translated_as: dict[Any, str] = {}


class Untranslatable(Exception):
    """Numba could not translate a kernel. Its own error is the cause."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel.__name__)
        self.kernel = kernel


class _Collector(JITCodeLibrary):  # type: ignore[misc]
    """Keeps a kernel's LLVM code as it comes, with that of Numba's own helpers and the kernels that it calls."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.sources: list[str] = []
        self.callees: list[Kernel] = []

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.blocks and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")  # or LLVM would compile it again in every caller
        self.sources.append(str(module))

    def add_linking_library(self, library: Any) -> None:
        self.sources.append(library.get_llvm_str())


class _Translated(NamedTuple):
    description: Any
    code: _Collector


def _signature(kernel: Kernel) -> Any:
    *arguments, result = (numba_type(kind, Building.width) for kind in kinds_of(kernel).values())
    return result(*arguments)


@cache
def _declare(kernel: Kernel) -> None:
    def call(context: Any, builder: Any, call_signature: Any, values: Any) -> Any:
        signature = _signature(kernel)
        context.active_code_library.callees.append(kernel)
        casts = zip(values, call_signature.args, signature.args, strict=True)
        arguments = [context.cast(builder, *cast) for cast in casts]
        description = _translate(kernel, Building.width).description

        def called(*actual: Any) -> Any:
            return context.call_internal_no_propagate(builder, description, signature, actual)[1]

        if not hasattr(kernel, "is_by_size"):
            return called(*arguments)
        one, result = arguments[-1].type(1), cgutils.alloca_once(builder, context.get_value_type(signature.return_type))
        with builder.if_else(builder.icmp_signed("==", arguments[-1], one)) as branches:
            for branch, size in zip(branches, (one, arguments[-1]), strict=True):
                with branch:
                    builder.store(called(*arguments[:-1], size), result)
        return builder.load(result)

    define(kernel, lambda *_: _signature(kernel).return_type, call)


@cache
def _translate(kernel: Kernel, width: int) -> _Translated:
    target, signature, flags = registry.cpu_target, _signature(kernel), compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", hasattr(kernel, "is_inlined")
    code = _Collector(target.target_context.codegen(), f"{kernel.__name__}{width}")
    contexts = (target.typing_context, target.target_context)
    try:
        result = compiler.compile_extra(*contexts, kernel, signature.args, signature.return_type, flags, {}, code)
    except Untranslatable:  # one that this kernel calls
        raise
    except Exception as error:
        raise Untranslatable(kernel) from error
    return _Translated(result.fndesc, code)


def _forget_outdated(entry: Kernel) -> None:
    """A notebook can give a constant a new value, or define a kernel anew, after its callers were translated."""
    digests = {part: fingerprint(part) for part in ingredients(entry)}
    if any(_translated_as.get(part, digest) != digest for part, digest in digests.items()):
        _translate.cache_clear()
    _translated_as.update(digests)


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Translating makes millions of objects that all stay, and collecting among them takes a quarter of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def object_code(entry: Kernel, width: int, machine: Any) -> bytes:
    """Compile a kernel and all that it calls. It keeps its own name, and has Numba's calling convention."""
    with global_compiler_lock, _without_collection():
        Building.width = width
        _forget_outdated(entry)
        for kernel in KERNELS:
            _declare(kernel)
        reached = [entry]
        for kernel in reached:
            reached += [
                callee for callee in dict.fromkeys(_translate(kernel, width).code.callees) if callee not in reached
            ]
        sources = dict.fromkeys(source for kernel in reached for source in _translate(kernel, width).code.sources)

        module, *others = map(binding.parse_assembly, sources)
        for other in others:
            module.link_in(other)
        for symbol in (*module.functions, *module.global_variables):
            if symbol.name == _translate(entry, width).description.llvm_func_name:
                symbol.name = entry.__name__
            elif not symbol.is_declaration:
                symbol.linkage = "internal"
        module.verify()

        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        # Packs are vectors already, and their loops run two to eight times: too few to repay unrolling.
        tuning.loop_vectorization = tuning.loop_interleaving = width == 1
        tuning.loop_unrolling = tuning.slp_vectorization = False
        passes = binding.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        return bytes(machine.emit_object(module))
