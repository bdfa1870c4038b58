"""Compiling the functions that only compiled code calls.

numba would optimize each one and make machine code of it, and do both again inside every caller up
to the top. Here it is only translated into a *fragment* of LLVM code. A function that Python calls
is linked with all the fragments that it reaches, and that whole is optimized once. This takes half
the time.

It uses numba's compiler below the documented interface, so `compiled` checks numba's version.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import cgutils, codegen, compiler, pythonapi, typed_passes, types, untyped_passes
from numba.core.registry import cpu_target
from numba.core.types.misc import VarArg, unliteral
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin

# They serve closures, comprehensions, array expressions and the like, which this code does without.
_IDLE_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.RewriteSemanticConstants,
    untyped_passes.DeadBranchPrune,
    untyped_passes.RewriteDynamicRaises,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
    typed_passes.NoPythonSupportedFeatureValidation,
    typed_passes.AnnotateTypes,
)


@cache
def _tidying() -> tuple[Any, Any]:
    """Passes that shrink a function before it is copied into its callers."""
    passes = llvm.create_new_function_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    return passes, cpu_target.target_context.codegen()._pass_builder()


class _Fragment(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        passes, builder = _tidying()
        for function in _defined(module):
            passes.run(function, builder)

    def finalize(self) -> None:
        self._finalized = True


class _Whole(_Fragment):
    def finalize(self) -> None:
        module, reached = self._final_module, list(dict.fromkeys(self._linking_libraries))
        entries = {function.name for function in _defined(module)}
        for library in reached:  # which grows meanwhile
            if isinstance(library, _Fragment):
                reached += [
                    e for e in dict.fromkeys(library._linking_libraries) if e not in reached
                ]
            self._reload_init.update(library._reload_init)
            part = library._final_module.clone()
            for function in _defined(part):
                if function.linkage != llvm.Linkage.internal:
                    function.linkage = llvm.Linkage.weak_odr  # numba's own may come twice
            module.link_in(part)
        for function in _defined(module):
            if function.name not in entries:
                function.linkage = llvm.Linkage.internal
        self._optimize_final_module()
        self._finalize_final_module()


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


class _PythonApi(pythonapi.PythonAPI):  # type: ignore[misc]
    def unserialize(self, pickled: Any) -> Any:
        """Keep a constant, such as the class of an array that is returned. numba would look it up
        in Python each time."""
        if not isinstance(pickled, ir.GlobalVariable):
            return super().unserialize(pickled)
        kept = cgutils.add_global_variable(self.module, self.pyobj, "kept")
        kept.linkage, kept.initializer = "internal", self.pyobj(None)
        with cgutils.if_unlikely(
            self.builder, cgutils.is_null(self.builder, self.builder.load(kept))
        ):
            self.builder.store(super().unserialize(pickled), kept)
        self.incref(found := self.builder.load(kept))
        return found


class Compiler(compiler.CompilerBase):  # type: ignore[misc]
    """For `numba.njit`, and for fragments."""

    def define_pipelines(self) -> list[Any]:
        """Return numba's own pipeline, less the passes that this code has no use for."""
        state = self.state
        if state.library is None:
            state.library = _Whole(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
            state.targetctx.get_python_api = partial(_PythonApi, state.targetctx)
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        pipeline.passes = [each for each in pipeline.passes if each[0] not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]


def register(function: Callable[..., Any], inline: bool, allocates: bool) -> None:
    """Let compiled code call `function`, with positional arguments of any types."""

    @cache
    def translated(arguments: tuple[Any, ...]) -> Any:
        flags, context = compiler.Flags(), cpu_target.target_context
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.error_model, flags.nrt, flags.forceinline = "numpy", allocates, inline
        library = _Fragment(context.codegen(), function.__qualname__)
        work = Compiler(cpu_target.typing_context, context, library, arguments, None, flags, {})
        return work.compile_extra(function)

    def call(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        if not isinstance(context.active_code_library, _Fragment):  # as in a user's `numba.njit`
            return context.compile_internal(builder, function, typed, values)
        fragment = translated(typed.args)
        context.add_linking_libs([fragment.library])
        return context.call_internal(builder, fragment.fndesc, typed, values)

    declare(function, lambda arguments: translated(arguments).signature.return_type, call)


def declare(
    function: Callable[..., Any],
    result_type: Callable[[tuple[Any, ...]], Any],
    emit_call: Callable[..., Any],
) -> None:
    """Tell numba what a function returns for the types of its arguments, and how to call it."""

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(function)

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            arguments = tuple(map(unliteral, arguments))
            return signature(result_type(arguments), *arguments)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, VarArg(types.Any))(emit_call)
