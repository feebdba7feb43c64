"""The base of every table in a spec: frozen, strict, and with errors in users' words."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from qnetfw.errors import listed, shown, unknown_key

Probability = Annotated[float, Field(ge=0, le=1)]

Location = tuple[int | str, ...]

_RULES = {
    "greater_than": "be more than {gt:,.12g}",
    "greater_than_equal": "be at least {ge:,.12g}",
    "less_than": "be less than {lt:,.12g}",
    "less_than_equal": "be at most {le:,.12g}",
    "finite_number": "be a finite number",
    "float_type": "be a number",
    "int_type": "be a whole number",
    "string_type": "be text, in quotes",
    "bool_type": "be true or false",
    "literal_error": "be {expected}",
    "dict_type": "be a table",
    "model_type": "be a table",
    "list_type": "be a list",
}


def invalid(*problems: tuple[Location, str]) -> ValidationError:
    """An error for a validator to raise: finished messages, each at a key below the one validated."""
    errors = [
        InitErrorDetails(type=PydanticCustomError("spec", "{text}", {"text": text}), loc=location, input=None)
        for location, text in problems
    ]
    return ValidationError.from_exception_data("spec", errors)


def either(choose: Callable[[Any], Any]) -> BeforeValidator:
    """Validate a union as the one type that `choose` picks for the value, so one mistake gives one error."""
    adapters: dict[Any, TypeAdapter[Any]] = {}

    def validate(value: Any) -> Any:
        kind = choose(value)
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            return kind.model_validate(value)
        if kind not in adapters:
            adapters[kind] = TypeAdapter(kind, config=ConfigDict(strict=True, allow_inf_nan=False))
        return adapters[kind].validate_python(value)

    return BeforeValidator(validate)


class Options(BaseModel):
    """A table of options. Unknown keys, wrong types, NaN and infinity are errors."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    alternatives: ClassVar[dict[str, str]] = {}
    """Maps a key to the one that it replaces: giving it sets that one to None, and giving both is an error."""

    @classmethod
    def without_alternatives(cls, data: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
        """A table's data, less the keys that cannot stand beside these."""
        partner = cls.alternatives | {replaced: key for key, replaced in cls.alternatives.items()}
        displaced = {partner.get(key) for key in keys}
        return {key: value for key, value in data.items() if key not in displaced}

    @model_validator(mode="wrap")
    @classmethod
    def _explain(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        problems: list[tuple[Location, str]] = []
        for key, replaced in cls.alternatives.items() if isinstance(data, dict) else ():
            if data.get(key) is not None:
                if data.get(replaced) is not None:
                    problems.append(((key,), f"cannot be given together with {replaced}. Keep one of them."))
                data = {**data, replaced: None}
            elif data.get(replaced) is None:
                data = {name: value for name, value in data.items() if name != replaced}
        try:
            options = handler(data)
        except ValidationError as error:
            raise invalid(*problems, *((item["loc"], cls._wording(item)) for item in error.errors())) from None
        if problems:
            raise invalid(*problems)
        return options

    @classmethod
    def _wording(cls, error: ErrorDetails) -> str:
        kind, context = error["type"], error.get("ctx", {})
        keys = [field.alias or name for name, field in cls.model_fields.items() if not field.exclude]
        if kind == "extra_forbidden":
            return unknown_key(str(error["loc"][-1]), keys)
        if kind == "int_type" and isinstance(error["input"], float) and error["input"].is_integer():
            return f"is {error['input']}; it must be a whole number, written without a point or an exponent."
        if kind == "missing":
            return "is missing, and has no default."
        if kind == "model_type" and error["loc"] == ():
            return f"is {shown(error['input'])}; it must be a table. Its keys are: {listed(keys)}."
        if kind in _RULES:
            return f"is {shown(error['input'])}; it must {_RULES[kind].format(**context)}."
        if kind == "too_short" and context["min_length"] == 1:
            return "is empty; it needs at least one entry."
        return str(context.get("error", error["msg"]))
