"""Step over what does not define the model: Dynare's computing commands, and MATLAB.

Nothing is dropped silently. What is harmless is listed as skipped, what might change the model gives a warning, and
what certainly would is an error.
"""

import re

from ergodica.base.errors import ModelError, Place, suggest
from ergodica.model.symbolic.expression import NAN, param

from .reader import Reader
from .syntax import Assignment


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_COMMANDS = _words("""
    stoch_simul steady check resid estimation simul perfect_foresight_setup perfect_foresight_solver extended_path
    perfect_foresight_with_expectation_errors_setup perfect_foresight_with_expectation_errors_solver forecast varobs
    varexobs model_diagnostics model_info identification dynare_sensitivity sensitivity shock_decomposition
    realtime_shock_decomposition plot_shock_decomposition initial_condition_decomposition squeeze_shock_decomposition
    conditional_forecast plot_conditional_forecast calib_smoother method_of_moments rplot dynatype dynasave periods
    model_comparison model_local_variable model_options unit_root_vars smoother2histval histval_file initval_file
    write_latex_dynamic_model write_latex_static_model write_latex_original_model write_latex_steady_state_model
    write_latex_parameter_table write_latex_definitions write_latex_prior_table collect_latex_files generate_trace_plots
    save_params_and_steady_state planner_objective evaluate_planner_objective osr_params occbin_setup occbin_solver
    occbin_graph occbin_write_regimes bvar_density bvar_forecast prior_function posterior_function external_function
    set_time data sbvar dsample""")
_BLOCKS = _words("""
    endval histval estimated_params estimated_params_init estimated_params_bounds estimated_params_remove optim_weights
    observation_trends deterministic_trends osr_params_bounds homotopy_setup conditional_forecast_paths mshocks epilogue
    svar_identification moment_calibration irf_calibration shock_groups init2shocks matched_moments matched_irfs
    matched_irfs_weights filter_initial_state heteroskedastic_shocks generate_irfs ramsey_constraints
    perfect_foresight_controlled_paths shock_paths""")
_OPTIMAL_POLICY = "Write the planner's first-order conditions into the model block."
_REWRITE = "Write the model out as it should be solved."
_UNSUPPORTED = {
    **dict.fromkeys(("ramsey_model", "ramsey_policy", "discretionary_policy"), _OPTIMAL_POLICY),
    **dict.fromkeys(("trend_var", "log_trend_var"), "Write the model in detrended variables."),
    **dict.fromkeys(("model_replace", "model_remove", "var_remove", "change_type", "pac_model", "var_model"), _REWRITE),
    "occbin_constraints": "Write the constraint with max, min or an mcp tag.",
    "load_params_and_steady_state": "Assign the parameters in the file.",
    "heterogeneity_dimension": "Only models with finitely many states can be solved.",
    "sigma_e": "Give the variances in a shocks block.",
}
_CHANGES_PARAMETERS = _words("estimation osr method_of_moments")

_STRING_OR_COMMENT = re.compile(r"""(?<![\w)\]}.'])'(?:[^']|'')*'|"[^"]*"|(%|//|/\*|\.\.\.).*""")
_OPENS = re.compile(r"(?:^|[,;])\s*(?:if|for|parfor|while|switch|try)\b")
_CLOSES = re.compile(r"(?:^|[,;])\s*end(?:if|for|while|switch)?\s*(?=[,;]|$)")
_ASSIGNED = re.compile(r"(?:^|[,;])\s*(?:\[([^\]=]{0,500})\]|(\w+)(?:\([^=]{0,200}\))?)\s*=(?!=)")
_SETS_MODEL = re.compile(
    r"\bM_\.(?:params|Sigma_e)\b[^=]{0,200}(?<![<>~])=(?!=)|\b(?:set_param_value|eval|evalin|assignin)\s*\("
)


def warn(reader: Reader, message: str, place: Place) -> None:
    if reader.frozen:
        reader.late.append(place)
    else:
        reader.file.warnings.append(f"{place}: {message}.")


def check_declaration_options(reader: Reader, options: dict[str, str]) -> None:
    if set(options) - {"log"}:
        raise reader.scanner.error(f"the option '{min(set(options) - {'log'})}' is not supported. {_REWRITE}")
    warn(reader, "var(log) is read as var, so perturbation is in levels", reader.scanner.place())


def skip(reader: Reader) -> None:
    """Step over the statement at the cursor."""
    s = reader.scanner
    word, place = s.token.text.lower(), s.place()
    if word in _UNSUPPORTED and not reader.frozen:
        raise ModelError(f"'{word}' changes the model in a way that is not supported. {_UNSUPPORTED[word]}", place)
    if s.token.kind == "name" and s.peek().text != "=" and word in _COMMANDS | _BLOCKS | {"osr", "verbatim"}:
        _command(reader, word, place)
    else:
        _matlab(reader)


def _command(reader: Reader, word: str, place: Place) -> None:
    s = reader.scanner
    s.advance()
    while not s.accept(";") and s.token.kind != "eof":
        if s.on_new_line() and not reader.frozen and (s.at("model", "shocks", "initval") or _assigns_parameter(reader)):
            raise s.missing_semicolon()
        s.advance()
    if word == "verbatim":
        while not (s.at("end") and s.peek().text == ";" and not reader.matlab_depth) and s.token.kind != "eof":
            _matlab(reader)
        s.advance()
    elif word in _BLOCKS:
        while not s.accept("end"):
            if s.advance().kind == "eof":
                raise ModelError("this block is never closed. Finish it with 'end;'.", place)
    if word in _CHANGES_PARAMETERS and not reader.frozen:
        warn(reader, f"'{word}' is not run, so the parameters keep their calibrated values", place)
    reader.file.skipped.append((word, place))
    reader.frozen |= word == "stoch_simul"


def _assigns_parameter(reader: Reader) -> bool:
    s = reader.scanner
    return s.token.text in reader.file.parameters and s.peek().text == "=" and s.previous.text not in ("(", ",")


def _matlab(reader: Reader) -> None:
    s, place = reader.scanner, reader.scanner.place()
    if s.at("@"):
        raise s.error("this macro directive is not understood. It must begin its line with '@#'.")
    code = _matlab_line(reader)
    reader.matlab_depth += len(_OPENS.findall(code)) - len(_CLOSES.findall(code))
    if reader.matlab_depth < 0:
        reader.matlab_depth = 0
        if not reader.frozen:
            raise ModelError("this 'end' closes nothing. Check the spelling of the word that opens the block.", place)
    if re.fullmatch(r"\w+\s*;?\s*", code) and not reader.frozen:
        advice = suggest(code.strip("; \t"), ["model", "initval", "shocks", "steady_state_model", "markov_chain"])
        if advice:
            raise ModelError(f"unknown statement '{code.strip()}'.{advice}", place)
    if _SETS_MODEL.search(code):
        warn(reader, "this MATLAB line may change parameters or shocks, and is not run", place)
    for several, single in _ASSIGNED.findall(code):
        for name in re.findall(r"\w+", several or single):
            if name in reader.constants and (not reader.frozen or name in reader.file.parameters):
                failure = ModelError(f"'{name}' is set by MATLAB, which is not run.", place)
                reader.record(Assignment(param(name), NAN, place, failure))
    reader.file.skipped.append(("MATLAB", place))


def _matlab_line(reader: Reader) -> str:
    """One MATLAB statement with its continuation lines, without strings and comments."""
    s, parts = reader.scanner, []
    while s.token.kind != "eof":
        start, line = s.token.start, s.rest_of_line()
        parts.append(_STRING_OR_COMMENT.sub("", line))
        tail = next((match for match in _STRING_OR_COMMENT.finditer(line) if match.group(1)), None)
        if tail and tail.group(1) == "/*":
            s.seek(start + tail.start())
        if not tail or tail.group(1) != "...":
            break
    return " ".join(parts)
