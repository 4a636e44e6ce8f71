"""From a kernel's source to its machine code. It is imported only to compile.

Numba would optimise each helper and make machine code of it, and then do so again in each caller.
Here it only translates, and LLVM works once on each kernel. That takes some of numba's private
classes, and so pyproject.toml bounds its version.
"""

import functools
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, compiler
from numba.core import typed_passes as typed
from numba.core import untyped_passes as untyped
from numba.core.codegen import CPUCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.registry import cpu_target
from numba.core.typing.templates import signature

from surfsnes.compiled import dual_lowering, lowering, marks, primitive_lowering  # noqa: F401
from surfsnes.compiled.lowering import CODE, DOUBLE, POINTER, WORD, FunctionType, numba_type

# Two vectors at a time: one leaves the soil curves waiting, and four leave a column a long tail.
binding.set_option("surfsnes", "--force-vector-interleave=2")


class _Translation(CPUCodeLibrary):
    """One function's instructions, and the translations that it calls."""

    def add_ir_module(self, module: Any) -> None:
        for block in (block for function in module.functions for block in function.blocks):
            for instruction in block.instructions:
                if instruction.opname in ("load", "store") and "tbaa" not in instruction.metadata:
                    lowering.tag(instruction, module, "data")
        self.add_llvm_module(binding.parse_assembly(cgutils.normalize_ir_text(str(module))))

    def add_llvm_module(self, module: Any) -> None:
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self, found: dict[Any, None]) -> dict[Any, None]:
        found[self] = None
        for library in self._linking_libraries:
            if library not in found and isinstance(library, _Translation):
                library.with_callees(found)
            found[library] = None
        return found


@register_pass(mutates_CFG=True, analysis_only=False)
class _Typing(FunctionPass):
    """Numba's own refuses to return a view of an array unless references are counted."""

    _name = "surfsnes_typing"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        contexts = state.typingctx, state.targetctx
        found = typed.type_inference_stage(*contexts, state.func_ir, state.args, state.return_type)
        state.typemap, state.return_type, state.calltypes, state.typing_errors = found
        return True


class _Pipeline(compiler.CompilerBase):
    """Only the passes that kernels need."""

    def define_pipelines(self) -> list[PassManager]:
        manager = PassManager("kernel")
        for step in (
            *(untyped.TranslateByteCode, untyped.FixupArgs, untyped.IRProcessing),
            *(untyped.ReconstructSSA, _Typing, typed.PreLowerStripPhis, typed.IRLegalization),
            *(typed.AnnotateTypes, typed.NativeLowering, typed.NoPythonBackend),
        ):
            manager.add_pass(step, step.name())
        manager.finalize()
        return [manager]


@functools.cache
def _translated(function: Any, kinds: tuple[types.Type, ...], result: Any = None) -> Any:
    flags, context = compiler.Flags(), cpu_target.target_context
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = True
    # Nothing is allocated, so the reference counts can go, which would slow the loops.
    flags.nrt, flags.error_model, flags.no_rewrites = False, "numpy", True
    library = _Translation(context.codegen(), function.__qualname__)
    return compiler.compile_extra(
        cpu_target.typing_context, context, function, kinds, result, flags, {}, library, _Pipeline
    )


def _inlined_call(function: Any, *kinds: types.Type) -> Any:
    made = _translated(function, kinds)

    def emit(context: Any, builder: Any, call: Any, values: Any) -> ir.Value:
        context.add_linking_libs([made.library])
        return context.call_internal(builder, made.fndesc, call, values)

    return signature(made.signature.return_type, *kinds), emit


lowering.typers[marks.INLINED] = _inlined_call


def _entry(kernel: Any, made: Any, symbol: str) -> ir.Module:
    """The C function that kernels.py describes."""
    context, kinds = made.target_context, list(made.signature.args)
    record = [kinds.pop(0)] if kernel.owner else []
    words: list[ir.Type] = []
    records = []
    for kind in kinds + record * (not kernel.context_from):
        if isinstance(kind, types.Array):
            words += [POINTER, *[WORD] * kind.ndim]
        elif isinstance(kind, lowering.RecordType):
            records.append(len(words))
            words.append(POINTER)
        else:
            words.append(WORD if kind == types.boolean else context.get_value_type(kind))
    words += [DOUBLE.as_pointer()] * bool(kernel.results)
    module = context.create_module(symbol)
    function = ir.Function(module, ir.FunctionType(CODE, words), symbol)
    for attributes in (function.args[place].attributes for place in records):
        attributes.dereferenceable, attributes.align = lowering.PRESENT.values()
    builder, given = ir.IRBuilder(function.append_basic_block()), iter(function.args)
    values = []
    for kind in kinds:
        value = next(given)
        if isinstance(kind, types.Array):
            shape = [next(given) for _ in range(kind.ndim)]
            value = lowering.view(context, builder, kind, value, shape)
        values.append(cgutils.is_not_null(builder, value) if kind == types.boolean else value)
    if kernel.context_from:
        slot = cgutils.alloca_once(builder, POINTER)
        code = lowering.call_c(builder, kernel.context_from, CODE, values[0], slot)
        lowering.return_unless_zero(builder, code)
        values.insert(0, builder.load(slot))
    elif record:
        values.insert(0, next(given))
    status, result = context.call_internal_no_propagate(
        builder, made.fndesc, made.signature, values
    )
    with builder.if_then(status.is_error, likely=False):
        builder.ret(status.code)
    for i, kind in enumerate(map(numba_type, kernel.results)):
        part = builder.extract_value(result, i) if len(kernel.results) > 1 else result
        part = context.cast(builder, part, kind, types.float64)
        builder.store(part, builder.gep(function.args[-1], [WORD(i)]))
    builder.ret(CODE(0))
    return module


@global_compiler_lock
def build(kernel: Any, symbol: str) -> tuple[bytes, list[str]]:
    """An object file that defines this symbol, and the symbols that it needs."""
    for function in marks.marked:
        if not hasattr(function, "_numba_type_"):
            function._numba_type_ = FunctionType(function)
    kinds = tuple(map(numba_type, [*filter(None, [kernel.owner]), *kernel.parameters]))
    made = _translated(kernel.function, kinds, lowering.result_type(kernel.results))
    codegen = cpu_target.target_context.codegen()
    module = binding.parse_assembly(cgutils.normalize_ir_text(str(_entry(kernel, made, symbol))))
    for library in made.library.with_callees({}):
        is_own = isinstance(library, _Translation)
        part = library._final_module if is_own else library._get_module_for_linking()
        module.link_in(part, preserve=True)
    for item in (*module.functions, *module.global_variables):
        if not item.is_declaration and item.name != symbol:
            item.linkage = "internal"
    passes = codegen._pass_builder(opt=3)
    passes.getModulePassManager().run(module, passes)
    needed = [f.name for f in module.functions if f.is_declaration and "llvm." not in f.name]
    needed += [item.name for item in module.global_variables if item.is_declaration]
    return codegen._tm.emit_object(module), needed
